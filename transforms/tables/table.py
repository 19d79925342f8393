"""What every source of rows offers: named columns, and batches of their cells."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from transforms.core.points import Array
from transforms.tables.columns import Column, Columns

#: How many rows a table is judged by.
SAMPLE_ROWS = 1000
#: The most columns that a file may have, and the longest sparse vector that is made dense.
MAX_COLUMNS = 20_000

#: What a column is wanted as. A table may always answer with the type that it holds, or with strings.
Want = Literal["number", "text", "vector", "list", "id"]


@dataclass(frozen=True, kw_only=True)
class CellRules:
    """How cells are spelt, and what becomes of a row that lacks one."""

    decimal: str | None = None
    na_values: tuple[str, ...] = ()
    default_na: bool = True
    missing: str = "error"


class Table(ABC):
    #: Whether cells were typed or exported as text, so that spaces are padding and an empty cell is missing.
    textual: ClassVar[bool] = False
    #: What parts the cells of a row, in text that has such a character.
    delimiter: str | None = None

    name: str
    columns: Columns
    reading: CellRules

    @property
    @abstractmethod
    def sample(self) -> Batch:
        """Up to `SAMPLE_ROWS` rows, and at least one."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Names a row in a message."""

    def column(self, name: str) -> Column:
        return self.columns.require(name, self.name)


class Batch(ABC):
    """A run of a table's rows."""

    @property
    @abstractmethod
    def table(self) -> Table: ...

    @property
    @abstractmethod
    def first_row(self) -> int: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def read(self, wanted: Mapping[str, Want]) -> dict[str, Any]:
        """An Arrow or numpy array for each column wanted."""

    def lenient(self) -> Batch:
        """The same rows for judging columns by, in which bytes that cannot be decoded are no error."""
        return self

    def matrix(self) -> Array | None:
        """All the columns at once, where they are stored as one matrix."""
        return None
