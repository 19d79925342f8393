"""A block of sparse rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from transforms.core.metrics.ranking import Ranks
from transforms.core.points import Array, Floats, Ints, sums_by
from transforms.core.runtime.jit import kernel

#: Every block is this wide, so that none needs to know the last column of another.
WIDTH = (1 << 31) - 1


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

    def sums(self, weights: Floats, labels: Ints, count: int) -> Any:
        """For each owner, the weighted sum of its rows, as a matrix. They must be `compacted`."""
        from scipy import sparse

        return sparse.csr_array((weights, (labels, np.arange(len(self)))), shape=(count, len(self))) @ self.matrix

    def rank(self, means: Floats) -> Ranks:
        """Among dense means. The rows must be `compacted`."""
        found = Ranks.empty(len(self))
        matrix, norms = self.matrix, np.einsum("ij,ij->i", means, means)
        by_column, work = np.ascontiguousarray(means.T, np.float32), np.empty(len(means), np.float32)
        _rank(matrix.indptr, matrix.indices, matrix.data, by_column, norms, work, found.centers, found.squares)
        return found


@kernel
def _rank(
    starts: Array, columns: Array, values: Floats, means: Array, norms: Floats, dots: Array, near: Ints, squares: Floats
) -> None:
    for i in range(len(starts) - 1):
        length, best, second = 0.0, np.inf, np.inf
        for center in range(len(dots)):
            dots[center] = 0
        for at in range(starts[i], starts[i + 1]):
            value, column = np.float32(values[at]), means[columns[at]]
            length += values[at] ** 2
            for center in range(len(dots)):
                dots[center] += value * column[center]
        for center in range(len(dots)):
            squared = max(0.0, length + norms[center] - 2 * dots[center])
            if squared < best:
                best, second, near[0, i], near[1, i] = squared, best, center, near[0, i]
            elif squared < second:
                second, near[1, i] = squared, center
        squares[0, i], squares[1, i] = best, second
