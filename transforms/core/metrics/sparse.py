"""Euclidean and cosine distance between sparse rows, which are never made dense."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from transforms.core.errors import BadPoint, InputError
from transforms.core.metrics.base import LARGEST, TILE_PAIRS, Metric
from transforms.core.metrics.cosine import ZERO_VECTOR
from transforms.core.metrics.ranking import Ranks
from transforms.core.points import Array, Floats, Ints, Points, sums_by, tiles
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

    def scaled(self, factors: Floats) -> Sparse:
        """Each row times its factor."""
        matrix = self.matrix
        return Sparse.of(matrix.indptr, matrix.indices, matrix.data * factors[self._rows], matrix.shape[1])

    def compacted(self) -> tuple[Sparse, Ints]:
        """With only the columns that some row uses, and which those are."""
        columns, at = np.unique(self.matrix.indices, return_inverse=True)
        return Sparse.of(self.matrix.indptr, at, self.matrix.data, max(1, len(columns))), columns if len(
            at
        ) else np.zeros(1, int)

    @staticmethod
    def from_compact(rows: Any, columns: Ints) -> Sparse:
        from scipy import sparse

        matrix = sparse.csr_array(rows)
        return Sparse.of(matrix.indptr, columns[matrix.indices], matrix.data)

    def sums(self, weights: Floats, owner: Ints, count: int) -> Any:
        """For each owner, the weighted sum of its rows, as a matrix. They must be `compacted`."""
        from scipy import sparse

        return sparse.csr_array((weights, (owner, np.arange(len(self)))), shape=(count, len(self))) @ self.matrix

    def rank(self, means: Floats) -> Ranks:
        """Among dense means. The rows must be `compacted`."""
        found = Ranks.empty(len(self))
        matrix, norms = self.matrix, np.einsum("ij,ij->i", means, means)
        by_column, work = np.ascontiguousarray(means.T, np.float32), np.empty(len(means), np.float32)
        _rank(matrix.indptr, matrix.indices, matrix.data, by_column, norms, work, found.centers, found.squares)
        return found


class SparseEuclidean(Metric):
    """What the euclidean or cosine metric becomes for sparse rows."""

    kind = "vector"
    sparse = True
    expense = 4.0

    def __init__(self, name: str) -> None:
        self.name = name

    def stack(self, items: Any) -> Any:
        """A matrix of any kind, or a sequence of one-row matrices, of dense rows, or of `Sparse.tolist`'s dicts."""
        if isinstance(items, Sparse) or hasattr(items, "tocsr"):
            return items if isinstance(items, Sparse) else Sparse.of_matrix(items)
        try:
            columns, values = zip(*map(_entries, items), strict=True) if len(items) else ((), ())
            starts, flat = np.cumsum([0, *map(len, columns)]), np.concatenate([np.empty(0, np.int64), *columns])
            if list(map(len, columns)) != list(map(len, values)) or ((flat < 0) | (flat >= WIDTH)).any():
                raise ValueError("the indices do not fit the values")
            return Sparse.of(starts, flat, np.concatenate([[], *values]))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"The model takes sparse rows, and the first point is {items[0]!r:.80}.") from error

    def prepare(self, values: Any) -> Points:
        data, starts = values.matrix.data, values.matrix.indptr
        for at in np.flatnonzero(~(np.abs(data) <= LARGEST))[:1]:
            row = int(np.searchsorted(starts, at, side="right")) - 1
            raise BadPoint(row, f"it holds NaN, or a value beyond ±{LARGEST:g}. Drop or fill such points first.")
        if self.name != "cosine":
            return values
        lengths = np.sqrt(values.squares)
        for row in np.flatnonzero(lengths == 0)[:1]:
            raise BadPoint(row, ZERO_VECTOR)
        return values.scaled(1 / lengths)

    def pairwise(self, a: Points, b: Points) -> Floats:
        if len(b) > len(a):  # Sort the smaller side.
            return self.pairwise(b, a).T
        return np.vstack([np.empty((0, len(b))), *_distances(a, b)])

    def nearest(self, a: Points, b: Points) -> tuple[Ints, Floats]:
        found = [(tile.argmin(axis=1), tile.min(axis=1)) for tile in _distances(a, b)]
        index, distance = zip(*found, strict=True) if found else ([np.empty(0, np.int64)], [np.empty(0)])
        return np.concatenate(index), np.concatenate(distance)


def for_sparse_rows(metric: Metric) -> Metric:
    if metric.name not in ("euclidean", "cosine"):
        raise InputError(f"Sparse rows need the euclidean, cosine or jaccard `metric`, not {metric.name}.")
    return SparseEuclidean(metric.name)


def _entries(item: Any) -> tuple[Array, Array]:
    if isinstance(item, Mapping):
        return np.array(item["indices"]).astype(np.int64, casting="safe" if item["indices"] else "unsafe"), np.array(
            item["values"], float
        )
    if hasattr(item, "tocsr"):
        return (row := item.reshape(1, -1).tocsr()).indices, row.data
    values = np.asarray(item, float)
    return np.flatnonzero(values), values[values != 0]


def _distances(a: Sparse, b: Sparse) -> Iterator[Floats]:
    """A tile of rows at a time, through an inverted index of `b`."""
    compact, columns = b.compacted()
    index, left = compact.matrix.tocsc(), a.matrix
    at = np.minimum(np.searchsorted(columns, left.indices), len(columns) - 1)
    at[columns[at] != left.indices] = -1
    inverted, squares = (index.indptr.astype(np.int64), index.indices.astype(np.int64), index.data), b.squares
    for tile in tiles(len(a), TILE_PAIRS // max(1, len(b))):
        out, starts = np.zeros((tile.stop - tile.start, len(b))), left.indptr[tile.start : tile.stop + 1]
        _through_index(starts.astype(np.int64), at, left.data, *inverted, squares, out)
        yield out


@kernel
def _through_index(
    starts: Ints, columns: Ints, values: Floats, firsts: Ints, holders: Ints, held: Floats, squares: Floats, out: Floats
) -> None:
    for i in range(len(out)):
        row, length = out[i], 0.0
        for at in range(starts[i], starts[i + 1]):
            length += values[at] ** 2
            if columns[at] >= 0:
                for entry in range(firsts[columns[at]], firsts[columns[at] + 1]):
                    row[np.uint64(holders[entry])] += values[at] * held[entry]
        for j in range(len(row)):
            squared = length + squares[j] - 2 * row[j]
            # What is left of two equal rows is rounding.
            row[j] = np.sqrt(squared) if squared > 1e-14 * (length + squares[j]) else 0.0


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
