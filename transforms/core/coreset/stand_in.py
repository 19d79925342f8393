"""A weighted sample of a large input, which round 2 draws so that refinement need not read the input for each step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.coreset.snapping import Closest
from transforms.core.metrics.base import LEAST_WIDTH, Metric
from transforms.core.points import Floats, Ints, Points, WeightedPoints, footprint, sums_by, width

#: The sample takes this many bytes, with each row's weight and key, and at most this share of the rows.
_BYTES, _BYTES_BESIDE, _LARGEST_SHARE = 16 << 20, 16, 0.25
#: Without means, it is drawn from this many rows on, since swaps take many passes.
_MANY_ROWS = 800_000
#: An input of more values than this does not fit a worker's cache, so each pass reads it again.
_CACHED_VALUES = 128_000_000
#: This share of the sample is drawn from the uncovered points, however few those are.
_UNCOVERED = 0.05
#: Each guide keeps up to this many of the rows nearest to it, in this many bytes for all guides.
_MOST_CENTRAL, _CENTRAL_BYTES = 256, 4 << 20


def is_large(n: int, points: Points) -> bool:
    """Whether a pass over `n` such points costs a read of the input."""
    return n * max(width(points), LEAST_WIDTH) > _CACHED_VALUES


@dataclass(frozen=True)
class StandIn:
    rows: WeightedPoints
    #: Each row's cell. The uncovered points count as one more cell, after the last.
    cells: Ints
    #: Where centers must be rows: those of the whole input that lie nearest to some rough means.
    central: Closest | None = None

    @classmethod
    def merge(cls, parts: Sequence[StandIn]) -> StandIn:
        central = [part.central for part in parts if part.central]
        return cls(
            WeightedPoints.join([part.rows for part in parts]),
            np.concatenate([part.cells for part in parts]),
            Closest.merge(central) if central else None,
        )

    def weighing(self, totals: Floats) -> StandIn:
        """With weights that add up to each cell's exact total. So the sample has the input's share of outliers."""
        weights = (
            self.rows.weights * totals[self.cells] / sums_by(self.cells, self.rows.weights, len(totals))[self.cells]
        )
        return StandIn(self.rows.take(slice(None), weights), self.cells, self.central)


@dataclass(frozen=True)
class Drawing:
    """How every partition draws its part of a `StandIn`."""

    #: For each cell, the chance that a unit of its weight is drawn.
    rates: Floats
    #: How many central rows each pivot keeps.
    central: int

    @staticmethod
    def size_for(n: int, points: Points, metric: Metric, with_means: bool) -> int:
        """How many of `n` such points to draw, or 0 where passes over them all are quick."""
        if metric.kind != "vector" or metric.sparse or not (is_large(n, points) if with_means else n >= _MANY_ROWS):
            return 0
        return int(min(_LARGEST_SHARE * n, _BYTES / (footprint(points) / len(points) + _BYTES_BESIDE)))

    @classmethod
    def of(cls, size: int, proxies: WeightedPoints, uncovered: float, guides: Points | None) -> Drawing:
        """Half is drawn by weight, and half evenly from the cells, so that a small cluster is well represented.

        `uncovered` is about what share of the weight will fit no cell.
        """
        total = proxies.weights.sum()
        by_weight, evenly = size / 2 / total, size / 2 / len(proxies) / proxies.weights
        rates = by_weight + np.append(evenly, size * _UNCOVERED / (uncovered * total))
        return cls(rates, 0 if guides is None else int(np.clip(_CENTRAL_BYTES / footprint(guides), 1, _MOST_CENTRAL)))

    def draw(self, points: WeightedPoints, cells: Ints, central: Closest | None, rng: np.random.Generator) -> StandIn:
        chances = points.weights * self.rates.take(cells)
        rows = np.flatnonzero(rng.random(len(points), np.float32) < chances)
        return StandIn(points.take(rows, points.weights[rows] / np.minimum(chances[rows], 1)), cells[rows], central)
