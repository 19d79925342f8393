"""The weighted coreset T, and what it says a set of centers would cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transforms.core.partitions.partition import DatasetStats
from transforms.core.plan import Plan
from transforms.core.points import Floats, Ints, Points, WeightedPoints


@dataclass(frozen=True)
class Coreset:
    """Each proxy stands at a `site` for the points that it replaces.

    At distance d from a center, a unit of its weight costs max(d^power + spread, floor). In the paper's coreset the
    site is the proxy, and the spread and floor are zero. The budgeted plan uses them to keep what merging lost.
    """

    proxies: WeightedPoints
    sites: Points
    spread: Floats
    floor: Floats
    stats: DatasetStats
    #: |C|, after round 1.
    first_size: int
    #: Σ w · d(p, π(p))^power over all points, and the part of it that is owed to strays. A sample has none.
    movement: float | None
    stray_movement: float = 0.0
    stray_weight: float = 0.0

    def __len__(self) -> int:
        return len(self.proxies)

    @property
    def weights(self) -> Floats:
        return self.proxies.weights

    def costs(self, centers: Points, plan: Plan) -> Floats:
        """The cost of a unit of each proxy's weight at each center, with shape (centers, proxies)."""
        return self._cost(plan.resolved_metric.rough_pairwise(centers, self.sites), plan)

    def nearest(self, centers: Points, plan: Plan) -> tuple[Ints, Floats]:
        """Each proxy's center, and the cost of a unit of its weight."""
        index, distance = plan.resolved_metric.nearest(self.sites, centers)
        return index, self._cost(distance, plan)

    def _cost(self, distances: Floats, plan: Plan) -> Floats:
        distances **= plan.power
        distances += self.spread
        return np.maximum(distances, self.floor, out=distances)
