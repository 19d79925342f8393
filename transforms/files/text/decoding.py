"""From stored bytes to UTF-8: compression, byte-order marks, code pages, and what is wrapped around the rows."""

from __future__ import annotations

import bz2
import codecs
import functools
import gzip
import logging
import lzma
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

from transforms.core.errors import InputError
from transforms.files.storage.stored import Stored
from transforms.files.text import wrappers

_LOG = logging.getLogger(__name__)
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Encodings in which a delimiter, a quote or a line break can be found without decoding.
_ASCII_BASED = re.compile(r"utf-8.*|ascii|cp12\d\d|cp437|cp8[56]\d|iso8859-\d+|mac-.*|koi8-.")
_CHUNK, _START = 1 << 20, 4096


@dataclass(frozen=True)
class Decoding:
    """How a file's bytes become text. An `encoding` of None is UTF-8, or else Windows-1252 with a warning."""

    stored: Stored
    name: str
    compression: bytes | None
    encoding: str | None
    #: Where the content lies, if that is within a markdown fence.
    fence: tuple[int, int] | None = None
    #: Whether the content is a JSON array, to be read as JSON Lines.
    array: bool = False
    #: Gives the text, where the file is not text itself.
    content: Callable[[], bytes] | None = None

    @classmethod
    def of(cls, stored: Stored, name: str, encoding: str | None) -> Decoding:
        magic = stored.read(0, _START)
        compression = next((known for known in _COMPRESSIONS if magic.startswith(known)), None)
        start = next(cls(stored, name, compression, None).chunks(_START), b"")
        marked = next((found for mark, found in _MARKS.items() if start.startswith(mark)), None)
        encoding = marked or ("utf-8" if start.startswith(codecs.BOM_UTF8) else encoding)
        # Fixed-width exports pad their text with NULs. Other control characters are the mark of a binary file.
        if encoding is None and b"\0" in start:
            even, odd = start[0::2].count(0), start[1::2].count(0)
            if max(even, odd) > len(start) / 8 and min(even, odd) <= max(even, odd) / 10:
                encoding = "utf-16-le" if odd > even else "utf-16-be"
            elif re.search(rb"[\x01-\x08\x0e-\x19]", start):
                raise InputError(f"{name} is not text, Parquet, .xlsx, .npy or .npz. Save it as one of those.")
        return cls(stored, name, compression, encoding and codecs.lookup(encoding).name).unfenced(start)

    def unfenced(self, start: bytes) -> Decoding:
        if not wrappers.opens_a_fence(self._start() if self._wide else start):
            return self
        chunks = self.chunks(wrappers.MOST_FENCED)
        content = next(chunks)
        return self if next(chunks, None) else replace(self, fence=wrappers.fenced(content))

    def as_json_lines(self) -> Decoding:
        return replace(self, array=wrappers.is_array(self._start()))

    def tail(self, size: int) -> bytes:
        return self.content()[-size:] if self.content else self.stored.read(max(0, self.stored.size - size))

    def _start(self) -> bytes:
        return next(self.chunks(_START), b"")

    @property
    def seekable(self) -> bool:
        """Whether `chunks` are the stored bytes themselves, so that a reader can start anywhere."""
        return self.compression is None and not (self._wide or self.fence or self.array or self.content)

    @property
    def _wide(self) -> bool:
        return self.encoding is not None and not _ASCII_BASED.fullmatch(self.encoding)

    def chunks(self, size: int = _CHUNK) -> Iterator[bytes]:
        """The content, in a form that ASCII characters can be found in."""
        return (chunk for chunk, _ in self.measured_chunks(size))

    def measured_chunks(self, size: int = _CHUNK) -> Iterator[tuple[bytes, float]]:
        """Each chunk, with how many stored bytes have been read so far."""
        chunks = self._decoded(wrappers.MOST_FENCED if self.fence else size)
        if self.fence:
            content, stored = next(chunks)
            chunks = iter([(content[slice(*self.fence)], stored)])
        return wrappers.one_per_line(chunks, self.name) if self.array else chunks

    def _decoded(self, size: int) -> Iterator[tuple[bytes, float]]:
        if self.content:
            text = self.content()
            ends = range(size, len(text) + size, size)
            yield from ((text[end - size : end], self.stored.size * min(1, end / len(text))) for end in ends)
            return
        with self.stored.stream() as stored:
            file = _COMPRESSIONS[self.compression](stored) if self.compression else stored
            decoder = codecs.getincrementaldecoder(self.encoding)() if self.encoding and self._wide else None
            try:
                while chunk := file.read(size):
                    yield decoder.decode(chunk).encode() if decoder else chunk, stored.tell()
                if decoder:
                    decoder.decode(b"", final=True)
            except UnicodeError as error:
                raise self._wrong(error) from error

    def text(self, data: bytes) -> str:
        """Decodes whole lines of `chunks`, with U+FFFD for what cannot be decoded."""
        return self._decode(data)[0]

    def utf8(self, data: bytes) -> tuple[bytes, InputError | None]:
        """The same in UTF-8, with the error to raise if such a character is in a cell that counts."""
        if data.isascii():
            return data, None
        text, damage = self._decode(data)
        return text.encode(), damage

    def _decode(self, data: bytes) -> tuple[str, InputError | None]:
        encoding = "utf-8" if self._wide or self.encoding is None else self.encoding
        try:
            return data.decode(encoding), None
        except UnicodeError as error:
            # Text with more good UTF-8 than bad is damaged UTF-8, which no code page would mend.
            lossy = data.decode(encoding, errors="replace")
            if self.encoding or len(re.findall(r"[^\0-\x7f\ufffd]", lossy)) > lossy.count("\ufffd"):
                return lossy, self._wrong(error)
        _warn_of_code_page(self.name)
        return codecs.charmap_decode(data, "strict", _windows_1252())[0], None

    def _wrong(self, error: UnicodeError) -> InputError:
        at = getattr(error, "start", 0)
        near = getattr(error, "object", b"")[max(0, at - 20) : at + 20]
        return InputError(
            f"{self.name} is not valid {self.encoding or 'UTF-8'} near {near!r}. "
            "Check that it is not truncated, or name its encoding with `encoding`."
        )


@functools.cache
def _warn_of_code_page(name: str) -> None:
    _LOG.warning("%s is not UTF-8, so it is read as Windows-1252. If its text looks wrong, give `encoding`.", name)


@functools.cache
def _windows_1252() -> Any:
    """Python's codec refuses the five bytes that Windows leaves unassigned. Windows itself does not."""
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
