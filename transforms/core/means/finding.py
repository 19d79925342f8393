"""The whole search for k means."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transforms.core.errors import InputError
from transforms.core.means.hartigan import Clusters, sweeps
from transforms.core.means.merging import merged
from transforms.core.means.splitting import split
from transforms.core.metrics.base import Metric
from transforms.core.points import Floats, Points

#: How many cells there are for each center, before they are merged.
_CELLS_PER_CENTER = 2
#: Sweeps may read about this many values in all, within these numbers of sweeps.
_VALUES, _FEWEST_SWEEPS, _MOST_SWEEPS = 1e8, 2, 30
#: A sweep that gains less than this share of the cost is the last.
_GAIN = 2e-4
#: Sparse rows have many poor local optima, so small inputs get a few starts.
_VALUES_FOR_STARTS, _MOST_STARTS = 4e6, 4
#: The cells of sparse rows are dense in the columns that any row uses. This many values take 0.8 GB.
_MOST_DENSE = 1e8


def find_means(
    points: Points, weights: Floats, k: int, z: float, metric: Metric, effort: int, rng: np.random.Generator
) -> Clusters:
    """At most k, as dense or as sparse as the points. `effort` multiplies the sweeps."""
    if isinstance(points, np.ndarray):
        return _find(points, weights, k, z, metric, rng, points.size, effort)
    compact, columns = points.compacted()
    if _CELLS_PER_CENTER * k * len(columns) > _MOST_DENSE:
        raise InputError(
            f"{k:,} means of {len(columns):,} columns are too large. Lower `k`, or drop the rarest columns. "
            'Or use `centers="points"`.'
        )
    size = points.matrix.nnz + k * len(columns)
    starts = rng.spawn(effort * int(np.clip(_VALUES_FOR_STARTS / size, 1, _MOST_STARTS)))
    tries = (_find(compact, weights, k, z, metric, start, size, effort) for start in starts)
    found = min(tries, key=lambda clusters: clusters.cost)
    # A row that came and went leaves rounding behind in its columns.
    found.means[np.abs(found.means) < 1e-12 * np.abs(found.means).max(axis=1, keepdims=True)] = 0
    return replace(found, means=points.from_compact(found.means, columns))


def _find(
    points: Points, weights: Floats, k: int, z: float, metric: Metric, rng: np.random.Generator, size: int, effort: int
) -> Clusters:
    most, gain = effort * int(np.clip(_VALUES / max(size, 1), _FEWEST_SWEEPS, _MOST_SWEEPS)), _GAIN / effort
    cells = split(points, weights, _CELLS_PER_CENTER * k, z, metric, rng)
    swept = sweeps(points, weights, cells, z, max(1, most // 6), gain)
    found = sweeps(points, weights, merged(swept.means, swept.weights, swept.worth, k), z, most, gain)
    used = found.weights > 0
    return replace(found, means=found.means[used], weights=found.weights[used], worth=found.worth[used])
