"""Euclidean and cosine distance between sparse rows, which are never made dense."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from transforms.core.centroids import SparseCentroids
from transforms.core.errors import BadPoint, InputError
from transforms.core.metrics.base import LARGEST, TILE_PAIRS, Metric
from transforms.core.metrics.cosine import ZERO_VECTOR
from transforms.core.metrics.euclidean import Euclidean
from transforms.core.points import Array, Floats, Ints, tiles
from transforms.core.runtime.jit import helper, kernel
from transforms.core.sparse_rows import WIDTH, Sparse

#: Below this share of two rows' squared lengths, their dot product has lost too many digits of their distance.
_CANCELS = 1e-5


class SparseEuclidean(Metric[Sparse]):
    """What the euclidean or cosine metric becomes for sparse rows."""

    kind = "vector"
    sparse = True
    expense = 4.0

    def __init__(self, name: str) -> None:
        self.name = name

    @property
    def centroids(self) -> SparseCentroids:  # type: ignore[override]
        return SparseCentroids(spherical=self.name == "cosine")

    @property
    def rounding(self) -> float:  # type: ignore[override]
        return 1e-14 if self.name == "cosine" else 0.0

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

    def prepare(self, values: Any) -> Sparse:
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

    def pairwise(self, a: Sparse, b: Sparse) -> Floats:
        if len(b) > len(a):  # Sort the smaller side.
            return self.pairwise(b, a).T
        return np.vstack([np.empty((0, len(b))), *_distances(a, b)])

    def nearest(self, a: Sparse, b: Sparse) -> tuple[Ints, Floats]:
        found = [(tile.argmin(axis=1), tile.min(axis=1)) for tile in _distances(a, b)]
        index, distance = zip(*found, strict=True) if found else ([np.empty(0, np.int64)], [np.empty(0)])
        return np.concatenate(index), np.concatenate(distance)


def for_sparse_rows(metric: Metric) -> Metric:
    if metric.kind == "set":
        return metric
    if metric.name not in ("euclidean", "cosine"):
        raise InputError(f"Sparse rows need the euclidean, cosine or jaccard `metric`, not {metric.name}.")
    return SparseEuclidean(metric.name)


def _entries(item: Any) -> tuple[Array, Array]:
    if isinstance(item, Mapping):
        columns = np.array(item["indices"] if len(item["indices"]) else np.empty(0, np.int64))
        return columns.astype(np.int64, casting="safe"), np.array(item["values"], float)
    if hasattr(item, "tocsr"):
        return (row := item.reshape(1, -1).tocsr()).indices, row.data
    values = np.asarray(item, float)
    return np.flatnonzero(values), values[values != 0]


def _distances(a: Sparse, b: Sparse) -> Iterator[Floats]:
    """A tile of rows at a time. Dominant columns are subtracted, and the rest go through an inverted index of `b`."""
    compact, columns = b.compacted()
    dominant = compact.dominant_columns()
    (dense_a, a), (dense_b, compact) = a.split(columns[dominant]), compact.split(dominant)
    left, right, squares = a.matrix, compact.matrix, compact.squares
    at = np.minimum(np.searchsorted(columns, left.indices), len(columns) - 1)
    at[columns[at] != left.indices] = -1
    by_column, by_row = _arrays(right.tocsc()), _arrays(right)
    for tile in tiles(len(a), TILE_PAIRS // max(1, len(b))):
        out, starts = np.zeros((tile.stop - tile.start, len(b))), left.indptr[tile.start : tile.stop + 1]
        _through_index(starts.astype(np.int64), at, left.data, by_column, by_row, squares, out)
        yield np.hypot(out, Euclidean().pairwise(dense_a[tile], dense_b)) if len(dominant) else out


def _arrays(matrix: Any) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), np.array(matrix.data)


@helper
def _subtracted(columns: Ints, values: Floats, other_columns: Ints, others: Floats) -> float:
    """The squared distance of two rows, column by column. A column of −1 is one that the other row lacks."""
    total, entry = 0.0, 0
    for at in range(len(columns)):
        while entry < len(others) and other_columns[entry] < columns[at]:
            total, entry = total + others[entry] ** 2, entry + 1
        if entry < len(others) and other_columns[entry] == columns[at]:
            total, entry = total + (values[at] - others[entry]) ** 2, entry + 1
        else:
            total += values[at] ** 2
    for rest in range(entry, len(others)):
        total += others[rest] ** 2
    return total


@kernel
def _through_index(
    starts: Ints,
    columns: Ints,
    values: Floats,
    by_column: tuple[Ints, Ints, Floats],
    by_row: tuple[Ints, Ints, Floats],
    squares: Floats,
    out: Floats,
) -> None:
    (firsts, holders, held), (other_starts, other_columns, others) = by_column, by_row
    for i in range(len(out)):
        row, own, length = out[i], slice(starts[i], starts[i + 1]), 0.0
        for at in range(starts[i], starts[i + 1]):
            length += values[at] ** 2
            if columns[at] >= 0:
                for entry in range(firsts[columns[at]], firsts[columns[at] + 1]):
                    row[np.uint64(holders[entry])] += values[at] * held[entry]
        for j in range(len(row)):
            squared = length + squares[j] - 2 * row[j]
            if squared < _CANCELS * (length + squares[j]):
                other = slice(other_starts[j], other_starts[j + 1])
                squared = _subtracted(columns[own], values[own], other_columns[other], others[other])
            row[j] = np.sqrt(squared)
