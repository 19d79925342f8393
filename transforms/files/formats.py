"""Finds the input files and opens each by its format. A new format is one file and one entry in `FORMATS`."""

from __future__ import annotations

import os
import re
from concurrent.futures import ThreadPoolExecutor

from transforms.core.errors import InputError
from transforms.files import hive, storage
from transforms.files.base import Reading, TableFile
from transforms.files.npy import NpyFile
from transforms.files.parquet import ParquetFile
from transforms.files.text import dialect
from transforms.files.text.decoding import Decoding
from transforms.files.text.delimited import DelimitedFile
from transforms.files.text.jsonl import JsonLinesFile
from transforms.files.text.lines import LinesFile

FORMATS: dict[str, type[TableFile]] = {
    "parquet": ParquetFile,
    "npy": NpyFile,
    "csv": DelimitedFile,
    "jsonl": JsonLinesFile,
    "lines": LinesFile,
}
_MAGIC = {b"PAR1": "parquet", b"PARE": "parquet", b"\x93NUMPY": "npy"}
#: Markers and checksums that Spark, Hadoop and this command leave beside data.
_HIDDEN = re.compile(r"(^|/)[._]")


def open_input(pattern: str, reading: Reading, output: str | None) -> list[TableFile]:
    """The files that hold rows, in order of name. A folder or a glob never takes in the `output` folder."""
    where = storage.absolute(pattern)
    with storage.failing(f"Cannot list {pattern}", "Check the path, and your access to it."):
        paths = [where] if not where.endswith("/") and storage.exists(where) else _many(where, output)
    if not paths:
        raise InputError(f"No file matches {pattern}. Give a file, a folder, or a glob in quotes.")

    def opened(path: str) -> TableFile:
        name = os.path.relpath(path) if storage.is_local(path) and not os.path.isabs(pattern) else path
        with storage.failing(f"Cannot read {name}", "Check that it is there, and is not truncated.", (EOFError,)):
            return FORMATS[reading.format or _format(path, name, reading)](path, name, reading)

    with ThreadPoolExecutor(8) as pool:
        files = [file for file in pool.map(opened, paths) if file.sample_rows]
    if not files:
        raise InputError(f"{pattern} has no rows to cluster. Check that it is the input you meant.")
    hive.add_keys(files)
    return files


def _many(where: str, output: str | None) -> list[str]:
    names = [name for name in storage.names_under(where) if not _HIDDEN.search(name)] if "*" not in where else []
    # Beside files that are plainly data, a folder's notes are not.
    data = [name for name in names if _extension(name) not in (".txt", ".json") and _by_extension(name)]
    paths = [storage.join(where, name) for name in data or names]
    paths = paths or [path for path in storage.match(where) if not _HIDDEN.match(os.path.basename(path))]
    if output is None:
        return paths
    inside = storage.join(output, "")
    return paths if storage.join(where, "").startswith(inside) else [p for p in paths if not p.startswith(inside)]


def _extension(path: str) -> str:
    return os.path.splitext(re.sub(r"\.(gz|gzip|bz2|xz)$", "", path.lower()))[1]


def _by_extension(path: str) -> str | None:
    return next((name for name, kind in FORMATS.items() if _extension(path) in kind.extensions), None)


def _format(path: str, name: str, reading: Reading) -> str:
    start, named = storage.read(path, 0, 8), _by_extension(path)
    if named in ("parquet", "npy", "jsonl"):
        return named
    for magic, found in _MAGIC.items():
        if start.startswith(magic):
            return found
    decoding = Decoding.of(path, name, reading.encoding)
    text = next(decoding.chunks(1 << 16), b"").decode(errors="replace")
    if re.match(r'[\s\ufeff]*(\[\s*)?\{\s*"[^"]*"\s*:', text):
        return "jsonl"
    if reading.kind in ("text", "set") and reading.delimiter is None and set(reading.named) <= {"text"}:
        is_table = named == "csv" and _extension(path) != ".txt"
        if not is_table or (reading.kind == "set" and dialect.is_ragged(text)):
            return "lines"
    return "csv"
