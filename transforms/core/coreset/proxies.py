"""The weighted coreset T, and what it says a set of centers would cost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from transforms.core.centroids import Centroids, CentroidSums
from transforms.core.coreset.row_sample import RowSample
from transforms.core.metrics.base import Metric
from transforms.core.partitions.partition import DatasetStats
from transforms.core.points import Array, Floats, Ints, Points, WeightedPoints
from transforms.core.trimming import trimmed_cost

#: A sample may weigh its far points at a little over z, and then centers would be spent on the excess.
_SAMPLE_MARGIN = 1.05


@dataclass(frozen=True, kw_only=True)
class Coreset:
    """Each proxy stands, at its position, for the points that it replaces.

    At distance d from a center, a unit of its weight costs max(d^power + spread, floor). In the paper's coreset the
    position is the proxy's own, and the spread and floor are zero. Cells use them to keep what merging lost.
    """

    proxies: WeightedPoints
    positions: Points
    spread: Floats
    floor: Floats
    metric: Metric
    power: int
    stats: DatasetStats
    #: |C|, after round 1.
    first_size: int = 0
    #: Σ w · d(p, π(p))^power over all points, and the part of it that is owed to uncovered ones. A sample has none.
    movement: float | None = None
    uncovered_movement: float = 0.0
    uncovered_weight: float = 0.0
    #: Whether it is a sample that lacks some of the input, so that its weights are estimates.
    estimated: bool = False
    #: Of a large input: many more rows than the solver could take, for refinement to work on.
    row_sample: RowSample | None = None
    #: Of a large input: the means that round 1 found.
    rough_means: Points | None = None

    @classmethod
    def of(cls, points: WeightedPoints, metric: Metric, power: int, stats: DatasetStats) -> Coreset:
        """Of points that stand where they are."""
        zeros = np.zeros(len(points))
        return cls(
            proxies=points, positions=points.points, spread=zeros, floor=zeros, metric=metric, power=power, stats=stats
        )

    def __len__(self) -> int:
        return len(self.proxies)

    @property
    def weights(self) -> Floats:
        return self.proxies.weights

    @property
    def centroids(self) -> Centroids:
        assert self.metric.centroids is not None, "the metric has no means"
        return self.metric.centroids

    def take(self, rows: Array) -> Coreset:
        parts = {name: getattr(self, name)[rows] for name in ("positions", "spread", "floor")}
        return replace(self, proxies=self.proxies.take(rows), **parts)

    def costs(self, centers: Points) -> Floats:
        """The cost of a unit of each proxy's weight at each center, with shape (centers, proxies)."""
        return self._cost(self.metric.rough_pairwise(centers, self.positions))

    def nearest(self, centers: Points) -> tuple[Ints, Floats]:
        """Each proxy's center, and the cost of a unit of its weight."""
        index, distance = self.metric.nearest(self.positions, centers)
        return index, self._cost(distance)

    def cost(self, centers: Points, z: float) -> float:
        return trimmed_cost(self.nearest(centers)[1], self.weights, z)

    def sums(self, weights: Floats, labels: Ints, centers: Points) -> CentroidSums:
        return self.centroids.sums(self.positions, weights, labels, centers)

    def with_margin(self, z: float) -> float:
        """The weight that a search on it should leave out."""
        if not (z and self.estimated):
            return z
        return min(z * _SAMPLE_MARGIN + 2 * float(self.weights.mean()), (z + float(self.weights.sum())) / 2)

    def _cost(self, distances: Floats) -> Floats:
        distances **= self.power
        distances += self.spread
        return np.maximum(distances, self.floor, out=distances)
