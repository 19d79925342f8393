"""A block of strings, in the form that kernels read."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from transforms.core.points import Array, Ints

_CODING = "utf-32-le", "surrogatepass"


@dataclass(frozen=True)
class Texts:
    """String i is the code points from `spans[i, 0]` to `spans[i, 1]`. A block's parts share its letters."""

    letters: Array
    spans: Ints
    #: No letter is above it.
    highest: int

    @classmethod
    def of(cls, strings: Sequence[str]) -> Texts:
        letters = np.frombuffer("".join(strings).encode(*_CODING), "<u4")
        return cls.end_to_end(letters, np.fromiter(map(len, strings), np.int64, len(strings)))

    @classmethod
    def end_to_end(cls, letters: Array, lengths: Ints) -> Texts:
        ends = np.cumsum(lengths)
        return cls(letters.astype("<u4"), np.column_stack([ends - lengths, ends]), int(letters.max(initial=0)))

    @classmethod
    def join(cls, blocks: Sequence[Texts]) -> Texts:
        letters, lengths = zip(*((block.own_letters(), block.lengths) for block in blocks), strict=True)
        return cls.end_to_end(np.concatenate(letters), np.concatenate(lengths))

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, rows: slice | Array) -> Texts:
        spans = self.spans.view("V16")[:, 0][rows]  # As one value each, they are gathered several times faster.
        return Texts(self.letters, spans[:, None].view(np.int64), self.highest)

    def __reduce__(self) -> Any:
        """Without the letters of other strings."""
        return Texts.end_to_end, (self.own_letters().astype(np.min_scalar_type(self.highest)), self.lengths)

    @property
    def lengths(self) -> Ints:
        return self.spans[:, 1] - self.spans[:, 0]

    @property
    def nbytes(self) -> int:
        return self.spans.nbytes + int(self.lengths.sum()) * self.letters.itemsize

    def own_letters(self) -> Array:
        if len(self) and (self.spans[1:, 0] == self.spans[:-1, 1]).all():
            return self.letters[self.spans[0, 0] : self.spans[-1, 1]]
        lengths = self.lengths
        return self.letters[np.repeat(self.spans[:, 1] - np.cumsum(lengths), lengths) + np.arange(lengths.sum())]

    def tolist(self) -> list[str]:
        whole, ends = self.own_letters().tobytes().decode(*_CODING), np.cumsum(self.lengths).tolist()
        return [whole[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def identities(self) -> list[Hashable]:
        return list(self.tolist())

    def tobytes(self) -> bytes:
        return self.lengths.tobytes() + self.own_letters().tobytes()
