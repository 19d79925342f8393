"""Uncovered points: those that round 2 of the budgeted plan finds far from every shared proxy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.metrics.base import Metric, separations
from transforms.core.points import Array, Floats, Ints, Points, WeightedPoints
from transforms.core.sampling import banded_subsample


@dataclass(frozen=True)
class Uncovered:
    """A sample that keeps their total weight, with each one's own weight and its distance from its proxy."""

    points: WeightedPoints
    own: Floats
    distance: Floats
    #: Whether each is known to lie in a cluster that round 1 missed. Those keep their own total weight.
    clustered: Array

    @classmethod
    def sample(
        cls,
        points: WeightedPoints,
        far: Ints,
        distance: Floats,
        size: int,
        rng: np.random.Generator,
        clustered: Array | None = None,
    ) -> Uncovered:
        own, clustered = points.weights[far], np.zeros(len(far), bool) if clustered is None else clustered
        chosen, weights = banded_subsample(own, _scores(own, distance), distance, size, rng, clustered)
        return cls(points.take(far[chosen], weights), own[chosen], distance[chosen], clustered[chosen])

    def in_clusters(self, points: Points, radius: float, metric: Metric) -> Array | None:
        """Which `points` are within `radius` of one of these that has a neighbour so near. None if none has.

        Were such a cluster's weight only estimated, the rest could seem more than z, and be given a center.
        """
        near = self.points.points[separations(self.points.points, metric) <= radius]
        return metric.nearest(points, near)[1] <= radius if len(near) else None

    @classmethod
    def join(cls, parts: Sequence[Uncovered]) -> Uncovered:
        columns = zip(*((part.own, part.distance, part.clustered) for part in parts), strict=True)
        return cls(WeightedPoints.join([part.points for part in parts]), *map(np.concatenate, columns))

    def thinned(self, size: int, rng: np.random.Generator) -> Uncovered:
        weights, distance = self.points.weights, self.distance
        chosen, weights = banded_subsample(weights, _scores(weights, distance), distance, size, rng, self.clustered)
        return Uncovered(self.points.take(chosen, weights), self.own[chosen], distance[chosen], self.clustered[chosen])

    def settle(
        self, size: int, radius: float, metric: Metric, power: int, rng: np.random.Generator
    ) -> tuple[WeightedPoints, Floats]:
        """At most `size` proxies for them, and the least that a unit of each one's weight can cost.

        One that stands for many scattered points would look like a free center. Those points are about as far
        from it as its nearest neighbour is, and that is its floor. One with a neighbour within `radius` is part
        of a cluster that round 1 missed, so it has a low floor and the first claim on a place.
        """
        points = self.points
        if not len(points):
            return points, np.empty(0)
        neighbour = np.minimum(self.distance, separations(points.points, metric))
        scores = _scores(points.weights, self.distance) * np.where(neighbour <= radius, 10, 1)
        chosen, weights = banded_subsample(points.weights, scores, self.distance, size, rng, self.clustered)
        others = np.maximum(1 - self.own[chosen] / weights, 0)
        return points.take(chosen, weights), others * neighbour[chosen] ** power


def _scores(weights: Floats, distance: Floats) -> Floats:
    """Half by distance, and half by its square, so that the far end of a long tail is kept whole."""
    by_distance = weights * (distance := distance / (distance.max(initial=0) or 1))
    return by_distance * (1 + distance * by_distance.sum() / (by_distance @ distance or 1))
