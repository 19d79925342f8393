"""A block of sparse rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from transforms.core.points import Array, Floats, Ints, sums_by

#: Every block is this wide, so that none needs to know the last column of another.
WIDTH = (1 << 31) - 1
#: A column is dominant if its largest square is this many times those of all smaller columns together.
_DWARFS, _MOST_DOMINANT = 1e4, 32


@dataclass(frozen=True)
class Sparse:
    """A block of rows. `matrix` is in CSR form, with float64 values, and in each row rising, distinct columns."""

    matrix: Any
    dtype = np.dtype(np.float64)

    @classmethod
    def of(cls, starts: Array, columns: Array, values: Array, width: int = WIDTH) -> Sparse:
        from scipy import sparse

        parts = np.array(values, np.float64), np.array(columns, np.int32), np.array(starts, np.int32)
        matrix = sparse.csr_array(parts, shape=(len(starts) - 1, width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return cls(matrix)

    @classmethod
    def of_matrix(cls, matrix: Any) -> Sparse:
        rows = matrix.tocsr()
        return cls.of(rows.indptr, rows.indices, rows.data)

    @staticmethod
    def join(blocks: Sequence[Sparse]) -> Sparse:
        from scipy import sparse

        return Sparse(sparse.vstack([block.matrix for block in blocks], format="csr"))

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def __getitem__(self, rows: Any) -> Any:
        return self[[rows]].tolist()[0] if np.isscalar(rows) else Sparse(self.matrix[rows])

    @property
    def nbytes(self) -> int:
        return int(self.matrix.data.nbytes + self.matrix.indices.nbytes + self.matrix.indptr.nbytes)

    @property
    def squares(self) -> Floats:
        """Each row's squared length."""
        return sums_by(self._rows, self.matrix.data**2, len(self))

    def any_in_row(self, entries: Array) -> Array:
        """For each row, whether any of its stored values is among those marked."""
        return np.bincount(self._rows[entries], minlength=len(self)) > 0

    @property
    def _rows(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.matrix.indptr))

    def tolist(self) -> list[dict[str, list[Any]]]:
        """The form in which a model holds them."""
        cuts = self.matrix.indptr[1:-1]
        pairs = zip(np.split(self.matrix.indices, cuts), np.split(self.matrix.data, cuts), strict=True)
        return [{"indices": columns.tolist(), "values": values.tolist()} for columns, values in pairs][: len(self)]

    def tobytes(self) -> bytes:
        return b"".join(part.tobytes() for part in (self.matrix.indptr, self.matrix.indices, self.matrix.data))

    def to_dense(self, width: int) -> Floats:
        dense = np.zeros((len(self), width))
        dense[self._rows, self.matrix.indices] = self.matrix.data
        return dense

    def scaled(self, factors: Floats) -> Sparse:
        """Each row times its factor."""
        matrix = self.matrix
        return Sparse.of(matrix.indptr, matrix.indices, matrix.data * factors[self._rows], matrix.shape[1])

    def compacted(self) -> tuple[Sparse, Ints]:
        """With only the columns that some row uses, and which those are."""
        columns, at = np.unique(self.matrix.indices, return_inverse=True)
        columns = columns if len(columns) else np.zeros(1, int)
        return Sparse.of(self.matrix.indptr, at, self.matrix.data, len(columns)), columns

    @staticmethod
    def from_compact(rows: Any, columns: Ints) -> Sparse:
        from scipy import sparse

        matrix = sparse.csr_array(rows)
        return Sparse.of(matrix.indptr, columns[matrix.indices], matrix.data)

    def __add__(self, other: Sparse) -> Sparse:
        return Sparse(self.matrix + other.matrix)

    def identities(self) -> list[Hashable]:
        matrix = self.matrix
        spans = (slice(start, stop) for start, stop in pairwise(matrix.indptr.tolist()))
        return [(matrix.indices[span].tobytes(), matrix.data[span].tobytes()) for span in spans]

    def sums(self, weights: Floats, labels: Ints, count: int) -> Any:
        """For each label, the weighted sum of its rows, as a matrix. They must be `compacted`."""
        from scipy import sparse

        return sparse.csr_array((weights, (labels, np.arange(len(self)))), shape=(count, len(self))) @ self.matrix

    def dominant_columns(self) -> Ints:
        """The few columns whose values dwarf all the others', as a time in seconds does. Usually there are none.

        Distances are found from dot products, where such a column would leave the others lost in its rounding.
        The rows must be `compacted`.
        """
        peaks = np.zeros(self.matrix.shape[1])
        np.maximum.at(peaks, self.matrix.indices, self.matrix.data**2)
        order = np.argsort(-peaks, kind="stable")
        after = np.append(np.cumsum(peaks[order][::-1])[-2::-1], 0)[: len(order)]
        dwarfing = np.flatnonzero((peaks[order] > _DWARFS * after)[:_MOST_DOMINANT])
        return np.sort(order[: dwarfing.max(initial=-1) + 1])

    def split(self, columns: Ints) -> tuple[Floats, Sparse]:
        """Those columns, which must be sorted, as a dense matrix; and the rows without them."""
        dense, matrix = np.zeros((len(self), len(columns))), self.matrix
        if not len(columns):
            return dense, self
        taken = np.isin(matrix.indices, columns)
        dense[self._rows[taken], np.searchsorted(columns, matrix.indices[taken])] = matrix.data[taken]
        return dense, Sparse.of(matrix.indptr, matrix.indices, np.where(taken, 0, matrix.data), matrix.shape[1])
