"""Rows of a table before they are coded. They take less room than their points, and the outputs show them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from transforms.core.points import Array, Ints, as_floats, concatenate, take
from transforms.tables.matrices import side_by_side


@dataclass(frozen=True)
class RawCells:
    #: Every column of numbers or of lists of numbers, side by side.
    numbers: Array
    #: Every column of text, by its place among a row's values.
    texts: dict[int, pa.Array]

    @classmethod
    def of(cls, columns: Sequence[Array | pa.Array]) -> tuple[RawCells, bool]:
        """Also returns whether they are known to lack nothing."""
        blocks, texts, place = [], {}, 0
        for column in columns:
            if isinstance(column, pa.Array):
                texts[place], place = column, place + 1
            else:
                blocks.append(as_floats(column))
                place += column.shape[1] if column.ndim == 2 else 1
        none = np.empty((len(columns[0]), 0)), True
        numbers, finite = side_by_side(blocks, np.result_type(*blocks)) if blocks else none
        return cls(numbers, texts), finite and not any(text.null_count for text in texts.values())

    @classmethod
    def join(cls, parts: Sequence[RawCells]) -> RawCells:
        texts = {place: pa.concat_arrays([part.texts[place] for part in parts]) for place in parts[0].texts}
        return cls(concatenate([part.numbers for part in parts]), texts)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def nbytes(self) -> int:
        return int(self.numbers.nbytes + sum(text.nbytes for text in self.texts.values()))

    def take(self, rows: Ints) -> RawCells:
        return RawCells(take(self.numbers, rows), {place: text.take(rows) for place, text in self.texts.items()})

    def columns(self) -> list[Any]:
        """One for each of a row's values, in order."""
        found = list(self.numbers.T)
        for place, text in self.texts.items():
            found.insert(place, text)
        return found

    def numbers_at(self, places: Sequence[int]) -> Array:
        """The columns at those places, which are in order and hold no text."""
        if len(places) == self.numbers.shape[1]:
            return self.numbers
        return self.numbers.take(places - np.searchsorted(list(self.texts), places), axis=1)
