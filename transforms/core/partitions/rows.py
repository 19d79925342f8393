"""Rows as the user gave them, and where a partition gets them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from transforms.core.points import Array, Floats, Ints


@dataclass(frozen=True)
class Rows:
    """A partition's points as the user gave them."""

    values: Array
    weights: Floats | None = None
    ids: Any = None
    skipped: int = 0
    #: Where some rows were skipped, the positions that the others had before.
    kept: Ints | None = None


class Source(ABC):
    """Where a partition's rows come from."""

    #: Names the run in this process's cache, or None where reading again costs little.
    run: str | None = None
    #: The number of rows, where it is known without reading that all are used and each weighs 1.
    plain_rows: int | None = None
    #: Whether reading takes several times as long as copying the points from a local disk.
    slow: bool = False

    @abstractmethod
    def read(self) -> Rows: ...

    def check_unchanged(self) -> None:  # noqa: B027
        """Raises `InputError` if `read` would no longer give the same rows."""

    def locate(self, rows: Rows, position: int) -> str:
        """Names a row in a message."""
        return f"The point {rows.values[position]!r:.80}"


@dataclass(frozen=True)
class HeldRows(Source):
    """Rows that are already in memory."""

    rows: Rows
    run: str | None = None

    def read(self) -> Rows:
        return self.rows
