"""What every file format offers: named columns, and runs of rows that can be read on their own."""

from __future__ import annotations

import lzma
import re
import unicodedata
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import pyarrow as pa

from pipeline import storage
from transforms.core.errors import InputError, unknown
from transforms.core.metrics.base import Kind

MAX_COLUMNS = 20_000
#: How many rows a file's columns are judged by.
SAMPLE_ROWS = 1000

#: What a column holds. An `index` is the row number that pandas or R saved. A `list` holds anything but floats.
Type = Literal["number", "flag", "text", "vector", "list", "time", "index", "empty", "other"]
#: What a column is wanted as. A format may always answer with strings instead.
Want = Literal["number", "text", "vector", "list", "id"]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The flags that say how to read. None leaves the matter to the file."""

    format: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    na_values: tuple[str, ...] = ()
    default_na: bool = True
    missing: str = "error"
    #: What the metric takes, and the columns that flags name: both help to tell what a text file is.
    kind: Kind = "vector"
    named: tuple[str, ...] = ()


@dataclass(frozen=True)
class Column:
    name: str
    type: Type
    #: Whether float32 holds its numbers exactly.
    narrow: bool = False
    #: For numbers written as text: "." or ",", or None where the sample did not show it.
    decimal: str | None = None


@dataclass(frozen=True)
class Segment:
    """A run of rows. `begin` and `end` say where it lies, in the format's own terms."""

    first_row: int
    rows: int
    begin: int
    end: int


class TableFile(ABC):
    """One input file. Making one reads only its start or its footer."""

    extensions: ClassVar[tuple[str, ...]]
    #: Whether cells were typed or exported as text, so that spaces are padding and an empty cell is missing.
    textual: ClassVar[bool] = False
    #: Whether a column of numbers is stored as machine words, and so is quick to read.
    packed: ClassVar[bool] = False

    columns: list[Column]
    #: The first rows, or None if there are none.
    head: Segment | None
    #: The number of rows, or an estimate until the file is scanned.
    rows: int
    #: What was guessed about the file, for the user to check.
    guesses: tuple[str, ...] = ()
    #: How many rows at the end are not data.
    footer = 0

    def __init__(self, path: str, name: str, reading: Reading) -> None:
        self.path, self.name, self.reading = path, name, reading
        with self._failing():
            self.stamp = storage.stamp(path)
            self._open()
        check_width(name, len(self.columns))

    @abstractmethod
    def _open(self) -> None:
        """Sets `columns`, `head` and `rows`."""

    @property
    def sample_rows(self) -> int:
        """How many rows of `head` to judge the file by."""
        return max(0, min(self.head.rows if self.head else 0, SAMPLE_ROWS, self.rows - self.footer))

    def scans(self) -> int:
        """How many independent scans it takes to find the segments."""
        return 0

    def scan(self, number: int) -> Any:
        return None

    @abstractmethod
    def segments(self, scanned: Sequence[Any]) -> list[Segment]: ...

    @abstractmethod
    def read(self, segment: Segment, start: int, stop: int, wanted: Mapping[str, Want]) -> dict[str, Any]:
        """Those rows of a segment, as an Arrow or numpy array for each column wanted."""

    def column(self, name: str) -> Column:
        found = find_column(name, self.columns)
        if found is None:
            raise InputError(f"{self.name}: {unknown('column', name, [column.name for column in self.columns])}")
        return found

    def place(self, row: int) -> str:
        return f"{self.name}, row {row} (data rows count from 0)"

    def check_unchanged(self) -> None:
        with self._failing():
            if storage.stamp(self.path) != self.stamp:
                raise InputError(f"{self.name} changed during the run. Wait until it is complete, and run again.")

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Names this file in whatever goes wrong. If it has changed, that is the cause, whatever the symptom."""
        try:
            with self._failing():
                yield
        except InputError:
            self.check_unchanged()
            raise

    def _failing(self) -> Any:
        damage = (EOFError, pa.ArrowException, zlib.error, lzma.LZMAError)
        return storage.failing(f"Cannot read {self.name}", "Check that it is there, and is not truncated.", damage)


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Use one list column.")


def loose(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFC", name).casefold())


def find_column(name: str, columns: Sequence[Column]) -> Column | None:
    found = [c for c in columns if c.name == name] or [c for c in columns if loose(c.name) == loose(name)]
    if len(found) > 1:
        raise InputError(f"{name!r} could be the column {found[0].name!r} or {found[1].name!r}. Name it exactly.")
    return found[0] if found else None
