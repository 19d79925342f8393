"""Candidates for centers, where rows lack values.

A center that lacked some would be measured on fewer columns, and so win points by luck. So the candidates are the
fullest rows of each neighbourhood, and what they still lack is imputed from their nearest neighbour that has it.
"""

from __future__ import annotations

import numpy as np

from transforms.core.metrics.base import TILE_PAIRS, Metric
from transforms.core.metrics.missing import require_values
from transforms.core.partitions.centers import Centers
from transforms.core.points import Array, Floats, Ints, WeightedPoints, tiles
from transforms.core.runtime.threads import in_parallel

#: Each row nominates the fullest of this many neighbours, itself among them,
_NEIGHBOURS = 8
#: that are within this multiple of the usual distance of the last of them.
_REACH = 2
#: A column that the neighbour lacks counts as this share of the usual distance between any two rows.
_UNKNOWN = 0.7
#: Most missing values are imputed from among this many nearest.
_SOURCES = 32


def imputed(rows: WeightedPoints, offered: Ints, k: int, metric: Metric, initial: Array | None) -> Centers:
    """Candidates, about as many as are `offered` or fewer.

    A column in which no row has a value is taken from the nearest of the `initial` centers.
    """
    present = ~np.isnan(rows.points).all(axis=0)
    if initial is None:
        require_values(present)
    chosen, sources = _from_neighbours(rows.points, offered, k, metric)
    values, keys = np.take_along_axis(rows.points, sources, 0), rows.keys[sources]
    if initial is not None and not present.all():
        nearest = Centers.initial(initial).take(metric.nearest(values, initial)[0]).as_points()
        values, keys = np.where(present, values, nearest.points), np.where(present, keys, nearest.keys[:, None])
    return Centers(values, rows.keys[chosen], keys)


def _from_neighbours(points: Array, offered: Ints, k: int, metric: Metric) -> tuple[Ints, Ints]:
    """The rows that are candidates, and the row that each of their values is from."""
    has = ~np.isnan(points)
    few = points[:: len(points) // 200 + 1]
    apart = metric.pairwise(few, few)
    unknown = _UNKNOWN * float(np.median(apart[apart > 0])) if apart.any() else 1.0
    present, fullness, count = has.astype(np.float32), has.sum(axis=1), min(_SOURCES, len(points))

    def distances(some: Ints) -> Floats:
        shared = present[some] @ present.T / fullness[some, None]
        return np.sqrt(shared * metric.pairwise(points[some], points) ** 2 + np.maximum(1 - shared, 0) * unknown**2)

    def nearest(some: Ints) -> tuple[Ints, Floats]:
        matrix = distances(some)
        matrix[np.arange(len(some)), some] = -1
        near = np.argpartition(matrix, count - 1, axis=1)[:, :count]
        order = np.lexsort((near, np.take_along_axis(matrix, near, 1)))
        return (near := np.take_along_axis(near, order, 1)), np.take_along_axis(matrix, near, 1)

    def for_all(some: Ints) -> list[Array]:
        found = in_parallel(nearest, [some[tile] for tile in tiles(len(some), TILE_PAIRS // len(points))])
        return list(map(np.concatenate, zip(*found, strict=True)))

    sources = np.empty((len(points), count), np.int64)
    sources[offered], apart = for_all(offered)
    neighbours = max(1, min(_NEIGHBOURS, len(offered) // (4 * k)))
    near, apart = sources[offered, :neighbours], apart[:, :neighbours]
    eligible = np.where(apart <= max(0, _REACH * np.median(apart[:, -1])), fullness[near], 0)
    chosen = np.unique(near[np.arange(len(near)), eligible.argmax(axis=1)])
    if len(others := np.setdiff1d(chosen, offered)):
        sources[others] = for_all(others)[0]
    near, imputed_from = sources[chosen], np.empty((len(chosen), points.shape[1]), np.int64)
    for column in range(points.shape[1]):
        imputed_from[:, column] = near[np.arange(len(near)), has[near, column].argmax(axis=1)]
    for at in np.flatnonzero((np.take_along_axis(has, imputed_from, 0) != has.any(axis=0)).any(axis=1)):
        order = np.argsort(distances(chosen[at : at + 1])[0], kind="stable")
        lacking = ~has[imputed_from[at], np.arange(has.shape[1])]
        imputed_from[at, lacking] = order[has[np.ix_(order, lacking)].argmax(axis=0)]
    return chosen, imputed_from
