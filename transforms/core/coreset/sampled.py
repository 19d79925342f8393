"""The plan for many means, sparse ones, and rows with gaps: the coreset is a weighted sample.

A few cells for each center cannot place it in many dimensions, and a row with gaps cannot stand for a cell. Round 1
only learns roughly where the points are, so that round 2 can favour those far from the rest, and keep small far
clusters in the sample.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from transforms.core.coreset.construction import COVER, MERGE, ROUND_2, SEED, Construction, FirstCover, Summary
from transforms.core.coreset.proxies import Coreset
from transforms.core.coreset.seeding import spread_out
from transforms.core.partitions.partition import Block, Partition, Pool, Seeds
from transforms.core.points import WeightedPoints, footprint, sums_by, width
from transforms.core.sampling import banded_subsample, subsample

#: The sizes of each partition's pool, and of every cover.
_POOL, _COVER = 256, 16
#: What a partition may send, however small its share.
_LEAST_QUOTA = 16
#: A point's chance grows with its squared distance, up to this many times that of a point on a proxy.
_MOST_FAVOURED = 10
#: The sample keeps to this many bytes, as long as that leaves this many points for each center.
_BYTES, _FEWEST_PER_CENTER = 256 << 20, 8


class SampledConstruction(Construction[WeightedPoints]):
    def seed(self, block: Block) -> Seeds:
        points, rng = block.with_positive_weight(), self.plan.rng(SEED, block.partition.index)
        pool = points.take(*subsample(points.weights, points.weights, _POOL, rng))
        return Seeds(pool.points[:1], 0, len(points), Pool.of(pool))

    def first_cover(self, partition: Partition) -> FirstCover:
        assert partition.seeds is not None and partition.seeds.pool is not None
        pool = partition.seeds.pool.points(partition.load(self.plan.resolved_metric))
        return self._covered(FirstCover(pool, np.zeros(1), np.ones(1), partition.stats), COVER, partition.index)

    def merge_first(self, parts: Sequence[FirstCover]) -> FirstCover:
        first = FirstCover.join(parts)
        return self._covered(first, MERGE, int(first.cover.keys[0])) if len(first.cover) > _COVER else first

    def summarize(self, first: FirstCover) -> Summary:
        cover = first.cover
        if self.plan.resolved_metric.allows_missing:  # A far row must not seem near, for want of columns to compare.
            middles = np.sort(cover.points, axis=0)[
                (~np.isnan(cover.points)).sum(axis=0) // 2, range(width(cover.points))
            ]
            cover = replace(cover, points=np.where(np.isnan(cover.points), middles, cover.points))
        return Summary(cover, float(np.median(first.radii)), first.stats, len(first.cover))

    def second_cover(self, block: Block, summary: Summary) -> WeightedPoints:
        plan, points, stats = self.plan, block.with_positive_weight(), summary.stats
        affordable = _BYTES * len(summary.cover) // footprint(summary.cover.points)
        size = min(plan.budget, max(affordable, _FEWEST_PER_CENTER * plan.largest_k))
        if stats.n <= size:
            return points
        distance = plan.resolved_metric.nearest(points.points, summary.cover.points)[1]
        favour = np.minimum(distance / (summary.radius or 1), (_MOST_FAVOURED - 1) ** 0.5) ** 2 + 1
        quota = math.ceil(size * max(len(points) / stats.n, points.weights.sum() / stats.weight))
        if plan.resolved_metric.allows_missing:  # However rare a column is, the centers need a value for it.
            has = ~np.isnan(points.points)
            favour[has.argmax(axis=0)[has.any(axis=0) & (has.mean(axis=0) * quota < _LEAST_QUOTA)]] *= len(points)
        rng = plan.rng(ROUND_2, 0, block.partition.index)
        scores, quota = points.weights * favour, max(quota, _LEAST_QUOTA)
        return points.take(*banded_subsample(points.weights, scores, distance, quota, rng))

    def merge_second(self, parts: Sequence[WeightedPoints]) -> WeightedPoints:
        return WeightedPoints.join(list(parts))

    def coreset(self, second: WeightedPoints, summary: Summary) -> Coreset:
        zeros = np.zeros(len(second))
        return Coreset(second, second.points, zeros, zeros, summary.stats, summary.first_size, None)

    def _covered(self, first: FirstCover, *stream: int) -> FirstCover:
        """With fewer proxies. Its radius is the larger of its parts' and the median distance to those."""
        plan, points = self.plan, first.cover
        radius = float(np.median(first.radii))
        picks, labels, distance = spread_out(
            points.points, points.weights, _COVER, radius, plan.resolved_metric, 2, plan.rng(*stream)
        )
        cover = points.take(picks, sums_by(labels, points.weights, len(picks)))
        return FirstCover(cover, np.array([max(radius, np.median(distance))]), np.ones(1), first.stats)
