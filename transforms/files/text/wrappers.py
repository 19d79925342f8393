"""What may stand around the rows of a text file: a markdown fence, or the brackets of a JSON array."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np

from transforms.core.errors import InputError
from transforms.core.points import Array, Ints
from transforms.core.runtime.jit import kernel

#: A fence is looked for in a file of up to this size. Such files are pasted from a page or a chat.
MOST_FENCED = 16 << 20
#: A few lines of prose may stand before and after it.
_PROSE = rb"(?:[^\r\n`]*(?:`{1,2}[^\r\n`]+)*`{0,2}(?:\r\n|\r|\n)){0,5}+"
_OPENING = re.compile(rb"(?:\xef\xbb\xbf)?" + _PROSE + rb"[ \t]*```[\w ]*(?:\r\n|\r|\n)")
_CLOSING = re.compile(rb"[ \t]*```[ \t]*(?:\r\n|\r|\n)?" + _PROSE + rb"[^\r\n]*\s*")
_ARRAY = re.compile(rb"(?:\xef\xbb\xbf)?\s*\[\s*[\[{]")
_QUOTE, _ESCAPE, _COMMA, _SPACE, _LF, _CR, _OPEN_LIST, _OPEN_OBJECT, _CLOSE_LIST, _CLOSE_OBJECT = b'"\\, \n\r[{]}'


def opens_a_fence(start: bytes) -> bool:
    """A quote above it would make it part of a cell."""
    found = b"```" in start and _OPENING.match(start)
    return bool(found and found[0].count(b'"') % 2 == 0)


def fenced(content: bytes) -> tuple[int, int] | None:
    """Where the text within the one fence begins and ends."""
    opening = _OPENING.match(content)
    if opening is None:
        return None
    closing = re.compile(rb"(?<=[\r\n])[ \t]*```").search(content, opening.end())
    return (opening.end(), closing.start()) if closing and _CLOSING.fullmatch(content, closing.start()) else None


def is_array(start: bytes) -> bool:
    """Whether it starts a JSON array of records or of lists."""
    return bool(_ARRAY.match(start))


def one_per_line(chunks: Iterable[tuple[bytes, float]], name: str) -> Iterator[tuple[bytes, float]]:
    """A JSON array as JSON Lines, byte for byte. What comes with each chunk passes through."""
    state = np.zeros(3, np.int64)
    for chunk, stored in chunks:
        data = np.frombuffer(chunk, np.uint8).copy()
        _unwrap(data, state)
        yield data.tobytes(), stored
    if state.any():
        raise InputError(f"The JSON array in {name} is never closed. Check that the file is not truncated.")


@kernel
def _unwrap(data: Array, state: Ints) -> None:
    depth, quoted, escaped = state[0], state[1] > 0, state[2] > 0
    for at in range(len(data)):
        byte = data[at]
        if quoted:
            quoted, escaped = escaped or byte != _QUOTE, byte == _ESCAPE and not escaped
        elif byte == _QUOTE:
            quoted = True
        elif byte in (_OPEN_LIST, _OPEN_OBJECT):
            data[at] = byte if depth else _SPACE
            depth += 1
        elif byte in (_CLOSE_LIST, _CLOSE_OBJECT):
            depth -= 1
            data[at] = byte if depth else _LF
        elif byte in (_LF, _CR):
            data[at] = _SPACE
        elif byte == _COMMA and depth == 1:
            data[at] = _LF
    state[0], state[1], state[2] = depth, quoted, escaped
