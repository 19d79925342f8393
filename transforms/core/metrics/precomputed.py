"""Distances looked up in a square matrix. A point is its row number."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from transforms.core.errors import BadPoint, InputError
from transforms.core.metrics.base import TILE_PAIRS, Kind, Metric
from transforms.core.points import Array, Floats, tiles

#: The error that an entry may carry, as a share of its row's largest. The root of a float32 sum that cancels has this.
_ROUNDING = 1e-3
_IMPOSSIBLE = "Distances must be finite and not negative."


class Precomputed(Metric[Array]):
    """A metric whose distances are looked up. Each point is then a row number of the matrix.

    The triangle inequality is not checked, so it is not relied on.

    Args:
        matrix: Of shape (n, n), symmetric, with a zero diagonal. Or the path of such a `.npy` file, which every worker
            must be able to open.

    Example:
        >>> plan = Plan(k=1, metric=Precomputed(np.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]])))
        >>> with beam.Pipeline() as pipeline:
        ...     result = pipeline | beam.Create(range(3)) | KMeansWithOutliers(plan)
        ...     _ = result.model | beam.Map(lambda model: print(model.centers))
        (1,)
    """

    name = "precomputed"
    kind: Kind = "index"
    triangle = False

    def __init__(self, matrix: Array | str | os.PathLike[str]) -> None:
        self._source = matrix

    def matrix(self) -> Array:
        matrix = self._source if isinstance(self._source, np.ndarray) else np.load(self._source, mmap_mode="r")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "fiu":
            raise InputError(
                f"A precomputed matrix must be square and numeric; this one is {matrix.dtype} of shape {matrix.shape}. "
                "For rows of features, choose another metric."
            )
        return matrix

    def stack(self, items: Sequence[Any]) -> Array:
        values = np.asarray(items)
        if len(values) and (values.ndim != 1 or values.dtype.kind not in "iu"):
            raise InputError("With a precomputed matrix, each point is its row number, as an integer.")
        return values.astype(np.int64)

    def prepare(self, values: Array) -> Array:
        matrix = self.matrix()
        for position in np.flatnonzero((values < 0) | (values >= len(matrix)))[:1]:
            raise BadPoint(int(position), f"the matrix has no row {values[position]}; it has {len(matrix)} rows.")
        for tile in tiles(len(values), TILE_PAIRS // max(1, len(matrix))):
            own = values[tile]
            rows, columns = matrix[own].astype(np.float64), matrix[:, own].T
            diagonal = np.arange(len(matrix)) == own[:, None]
            noise = _noise(rows)
            for fault, hint in (
                (_impossible(rows), _IMPOSSIBLE),
                (diagonal & (rows > noise), "The diagonal must be zero: give distances, not similarities."),
                (np.abs(rows - columns) > noise, "The matrix must be symmetric: average it with its transpose."),
            ):
                for i, j in np.argwhere(fault)[:1]:
                    entries = f"entry [{own[i]}, {j}] is {rows[i, j]:g} and [{j}, {own[i]}] is {columns[i, j]:g}"
                    raise BadPoint(tile.start + i, f"{entries}. {hint}")
        return values

    def pairwise(self, a: Array, b: Array) -> Floats:
        matrix = self.matrix()
        # Whole rows are contiguous on disk, so the shorter side picks the rows.
        block = matrix[np.ix_(a, b)] if len(a) <= len(b) else matrix[np.ix_(b, a)].T
        return np.where(a[:, None] == b, 0.0, np.maximum(block, 0, dtype=np.float64))

    def least_pairwise(self, a: Array, b: Array) -> Floats:
        matrix = self.matrix()
        return np.minimum(self.pairwise(a, b), np.maximum(np.minimum(matrix[np.ix_(a, b)], matrix[np.ix_(b, a)].T), 0))


def looked_up(rows: Array, centers: Sequence[int]) -> Floats:
    """The distances to the centers, from rows that hold those to all the points of a fit. Raises `BadPoint`."""
    for row, _ in np.argwhere(_impossible(rows)[:, centers])[:1]:
        raise BadPoint(row, _IMPOSSIBLE)
    return np.maximum(rows[:, centers], 0, dtype=np.float64)


def _noise(rows: Array) -> Array:
    return np.asarray(_ROUNDING * np.where(np.isfinite(rows), rows, 0).max(axis=1, keepdims=True))


def _impossible(rows: Array) -> Array:
    return np.asarray(~(np.isfinite(rows) & (rows >= -_noise(rows))))
