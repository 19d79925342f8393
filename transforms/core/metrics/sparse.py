"""Euclidean and cosine distance between sparse rows, which are never made dense."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from transforms.core.errors import BadPoint, InputError
from transforms.core.metrics.base import LARGEST, TILE_PAIRS, Metric
from transforms.core.metrics.cosine import ZERO_VECTOR
from transforms.core.points import Array, Floats, Ints, Points, tiles
from transforms.core.runtime.jit import kernel
from transforms.core.sparse_rows import WIDTH, Sparse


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
