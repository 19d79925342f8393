"""What means would cost where no pass has measured any, from a few rows of some of the clusters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.coreset.snapping import closest_rows
from transforms.core.metrics.base import Metric
from transforms.core.partitions.partition import Block
from transforms.core.points import Floats, Ints, WeightedPoints, members

#: About this many rows are drawn in all, from at most this many clusters, and at most this many from one.
_ROWS, _MOST_CLUSTERS, _MOST_EACH = 2048, 128, 256


@dataclass(frozen=True)
class ReservoirSample:
    """A uniform sample of each chosen cluster that can be merged: each row draws a key, and the smallest are kept."""

    points: WeightedPoints
    cluster: Ints
    distance: Floats
    random_keys: Floats
    each: int

    @classmethod
    def of(
        cls, block: Block, cluster: Ints, distance: Floats, kept: Floats, k: int, rng: np.random.Generator
    ) -> ReservoirSample:
        stride = math.ceil(k / _MOST_CLUSTERS)
        rows = np.flatnonzero((kept > 0) & (cluster >= 0) & (cluster % stride == 0))
        random_keys, each = rng.random(len(rows)), min(_MOST_EACH, _ROWS * stride // k)
        won = closest_rows(cluster[rows], random_keys, each)
        rows = rows[won]
        return cls(block.take(rows, kept[rows]), cluster[rows], distance[rows], random_keys[won], each)

    @classmethod
    def merge(cls, parts: Sequence[ReservoirSample]) -> ReservoirSample:
        points, each = WeightedPoints.join([part.points for part in parts]), parts[0].each
        cluster, distance, random_keys = map(
            np.concatenate, zip(*((p.cluster, p.distance, p.random_keys) for p in parts), strict=True)
        )
        won = closest_rows(cluster, random_keys, each)
        return cls(points.take(won), cluster[won], distance[won], random_keys[won], each)

    def cost_with_means(self, sizes: Ints, costs: Floats, metric: Metric) -> float:
        """If each center gave way to its cluster's mean. A variance is half the mean square distance of pairs."""
        assert metric.centroids is not None
        before, after = 0.0, 0.0
        clusters, group = np.unique(self.cluster, return_inverse=True)
        for cluster, rows in zip(clusters, members(group, len(clusters)), strict=False):
            points, shares = self.points.points[rows], self.points.weights[rows] / self.points.weights[rows].sum()
            # A sample pairs a row with itself more often than the whole cluster does.
            pairs = 1 - (1 - len(rows) / sizes[cluster]) * shares @ shares
            variance = shares @ metric.pairwise(points, points) ** 2 @ shares / (2 * pairs)
            spread = metric.centroids.cost_for_variance(variance)
            now = shares @ self.distance[rows] ** 2
            before, after = before + costs[cluster], after + costs[cluster] * (spread / now if now else 1)
        return float(costs.sum() * min(1, after / before if before else 1))
