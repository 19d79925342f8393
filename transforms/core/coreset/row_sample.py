"""A weighted sample of a large input, which round 2 draws so that refinement need not read the input for each step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.coreset.snapping import Closest
from transforms.core.metrics.base import LEAST_WIDTH, Metric
from transforms.core.points import Array, Floats, Ints, Points, WeightedPoints, footprint, sums_by, width
from transforms.core.runtime.jit import kernel

#: The sample takes up to this many bytes, with each row's weight and key.
_BYTES, _BYTES_BESIDE = 16 << 20, 16
#: It holds at most this share of the rows. Swaps get more than Lloyd's steps, since they choose among its rows.
_SHARE, _SHARE_WITHOUT_MEANS = 0.02, 0.25
#: It is drawn from this many rows on. Without means that is sooner, since swaps take many passes.
_MANY_ROWS, _MANY_WITHOUT_MEANS = 2_000_000, 800_000
#: An input of more values than this does not fit a worker's cache, so each pass reads it again.
_CACHED_VALUES = 128_000_000
#: This share of the sample is drawn from the uncovered points, however few those are.
_UNCOVERED = 0.05
#: A partition draws at most this many times its share of the sample, but may always draw this many rows.
_MOST_OVER_SHARE, _LEAST_QUOTA = 4, 128
#: Each rough mean keeps up to this many of the rows nearest to it, in this many bytes for all of them.
_MOST_CENTRAL, _CENTRAL_BYTES = 256, 4 << 20
#: Of a partition's rows near a pivot, the cells get this share, and about this many at least.
_NEAR_SHARE, _FEWEST_NEAR = 1 / 8, 512
#: Past this many rows in all, they get fewer in proportion, down to this share of those.
_ROWS_AT_FULL_SHARE, _LEAST_FACTOR = 16_000_000, 1 / 4


def is_large(n: int, points: Points) -> bool:
    """Whether a pass over `n` such points costs a read of the input."""
    return n >= _MANY_ROWS and n * max(width(points), LEAST_WIDTH) > _CACHED_VALUES


def worth_sampling(n: int, metric: Metric, with_means: bool) -> bool:
    """Whether passes over all `n` points take so long that a sample saves time."""
    dense = metric.kind == "vector" and not (metric.sparse or metric.allows_missing)
    return dense and n >= (_MANY_ROWS if with_means else _MANY_WITHOUT_MEANS)


def central_rows(means: Points) -> int:
    return int(np.clip(_CENTRAL_BYTES / footprint(means), 1, _MOST_CENTRAL))


@dataclass(frozen=True)
class RowSample:
    rows: WeightedPoints
    #: Each row's cell. The uncovered points count as one more cell, after the last.
    cells: Ints
    #: Where centers must be rows: those of the whole input that lie nearest to some rough means.
    central: Closest | None = None

    @classmethod
    def merge(cls, parts: Sequence[RowSample]) -> RowSample:
        central = [part.central for part in parts if part.central]
        return cls(
            WeightedPoints.join([part.rows for part in parts]),
            np.concatenate([part.cells for part in parts]),
            Closest.merge(central) if central else None,
        )

    def weighing(self, totals: Floats) -> RowSample:
        """With weights that add up to each cell's exact total. So the sample has the input's share of outliers."""
        weights = (
            self.rows.weights * totals[self.cells] / sums_by(self.cells, self.rows.weights, len(totals))[self.cells]
        )
        return RowSample(self.rows.take(slice(None), weights), self.cells, self.central)


@dataclass(frozen=True)
class RowSampler:
    """How every partition draws its part of a `RowSample`."""

    #: For each cell, the chance that a unit of its weight is drawn.
    rates: Floats
    #: About how many rows that draws in all.
    size: float
    #: How many central rows each pivot keeps.
    central: int = 0
    #: Of the rows within this distance of their pivot, a share stands for all in the cells.
    near: float = 0.0
    #: What that share is multiplied by.
    thinning: float = 1.0
    #: Whether the cells are then moved a little, so that those of each pivot keep the mean of its rows.
    keeps_means: bool = False

    @classmethod
    def of(cls, n: int, proxies: WeightedPoints, uncovered: float, with_means: bool) -> RowSampler:
        """Half is drawn by weight, and half evenly from the cells, so that a small cluster is well represented.

        `uncovered` is about what share of the weight will fit no cell.
        """
        size = min(
            n * (_SHARE if with_means else _SHARE_WITHOUT_MEANS),
            _BYTES / (footprint(proxies.points) / len(proxies) + _BYTES_BESIDE),
        )
        total = proxies.weights.sum()
        by_weight, evenly = size / 2 / total, size / 2 / len(proxies) / proxies.weights
        rates = by_weight + np.append(evenly, size * _UNCOVERED / (uncovered * total))
        return cls(rates, size, thinning=float(np.clip(_ROWS_AT_FULL_SHARE / n, _LEAST_FACTOR, 1)))

    def thinned(self, weights: Floats, pivot: Ints, distance: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Every far row, and a share of the near ones, with new weights that keep each pivot's total."""
        share, fewest = self.thinning * _NEAR_SHARE, self.thinning * _FEWEST_NEAR
        return _thin(weights, pivot, distance, self.near, share, fewest, rng.random(len(weights), np.float32))

    def draw(
        self, points: WeightedPoints, cells: Ints, share: float, central: Closest | None, rng: np.random.Generator
    ) -> RowSample:
        """Of a partition that is that `share` of the input. Round 1 may have taken a large cell for a small one."""
        chances = np.minimum(points.weights * self.rates.take(cells), 1)
        chances *= min(1, max(_MOST_OVER_SHARE * share * self.size, _LEAST_QUOTA) / chances.sum())
        rows = np.flatnonzero(rng.random(len(points), np.float32) < chances)
        return RowSample(points.take(rows, points.weights[rows] / chances[rows]), cells[rows], central)


@kernel
def _thin(
    weights: Floats, pivot: Ints, distance: Floats, near: float, share: float, fewest: float, chances: Array
) -> tuple[Ints, Floats]:
    pivots = 0
    for i in range(len(pivot)):
        pivots = max(pivots, pivot[i] + 1)
    counts, totals, rates, drawn = np.zeros(pivots), np.zeros(pivots), np.zeros(pivots), np.zeros(pivots)
    for i in range(len(pivot)):
        if distance[i] <= near:
            counts[np.uint64(pivot[i])] += 1
            totals[np.uint64(pivot[i])] += weights[i]
    for own in range(pivots):
        wanted = max(share * counts[own], fewest)
        rates[own] = np.inf if counts[own] <= wanted else wanted / totals[own]
    rows, count = np.empty(len(pivot), np.int64), np.uint64(0)
    for i in range(len(pivot)):  # A branch here could not be predicted.
        rows[count] = i
        count += np.uint64((distance[i] > near) | (chances[i] < weights[i] * rates[np.uint64(pivot[i])]))
    new = np.empty(count)
    for at in range(count):
        i = rows[at]
        new[at] = weights[i] if distance[i] > near else max(weights[i], 1 / rates[pivot[i]])
        drawn[pivot[i]] += 0 if distance[i] > near else new[at]
    for at in range(count):
        i = rows[at]
        new[at] *= 1 if distance[i] > near else totals[pivot[i]] / drawn[pivot[i]]
    return rows[:count], new
