"""The coreset as a weighted sample of the distinct rows: for many means, sparse ones, and rows that lack values.

A few cells for each center cannot place it in many dimensions, and a row that lacks values cannot stand for a cell.
Round 1 only learns roughly where the points are. Round 2 draws half of the sample by weight and half by cost, which
keeps long tails and small far clusters. Under a small budget it draws more than that, and thins the whole by strata.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from transforms.core import present
from transforms.core.coreset.construction import COVER, MERGE, ROUND_2, SEED, Construction, FirstCover, Summary
from transforms.core.coreset.proxies import Coreset
from transforms.core.coreset.seeding import spread_out
from transforms.core.partitions.partition import Block, Partition, Pool, Seeds
from transforms.core.points import Floats, WeightedPoints, distinct, footprint, sums_by, width
from transforms.core.sampling import banded_subsample, bands_of, chances, stratified_subsample, subsample

#: The sizes of each partition's pool, and of every cover.
_POOL, _COVER = 256, 16
#: What a partition may send, however small its share.
_LEAST_QUOTA = 16
#: The sample keeps to this many bytes, as long as that leaves this many points for each center.
_BYTES, _FEWEST_PER_CENTER = 256 << 20, 8
#: Rows are narrow as long as the sample keeps to this many bytes.
_NARROW_BYTES = 24 << 20
#: Round 2 draws up to this multiple of the budget, as long as that is no more than this many rows.
_OVERSAMPLING, _MOST_OVERSAMPLED = 8, 50_000
#: The strata are the cells of this many seeds for each center, and at least this many.
_STRATA_PER_CENTER, _FEWEST_STRATA = 4, 64
#: Rows beyond this multiple of the median distance from their seed are in strata of their own, by that distance.
_FAR = 4
#: How much likelier one of the fullest rows is to be kept.
_PREFERENCE = 4


@dataclass(frozen=True)
class Sample:
    points: WeightedPoints
    #: Whether any distinct row was left out of it.
    thinned: bool


@dataclass(frozen=True)
class SampledConstruction(Construction[Sample]):
    budget: int
    #: The part of the budget that rows of any width get. Narrow ones get the rest too.
    usual: int

    def seed(self, block: Block) -> Seeds:
        points, rng = block.with_positive_weight(), self.plan.rng(SEED, block.partition.index)
        pool = points.take(*subsample(points.weights, points.weights, _POOL, rng))
        return Seeds(pool.points[:1], 0, len(points), Pool.of(pool))

    def first_cover(self, partition: Partition) -> FirstCover:
        assert partition.seeds is not None and partition.seeds.pool is not None
        pool = partition.seeds.pool.points(partition.load(self.metric))
        return self._covered(FirstCover(pool, np.zeros(1), np.ones(1), partition.stats), COVER, partition.index)

    def merge_first(self, parts: Sequence[FirstCover]) -> FirstCover:
        first = FirstCover.join(parts)
        return self._covered(first, MERGE, int(first.cover.keys[0])) if len(first.cover) > _COVER else first

    def summarize(self, first: FirstCover) -> Summary:
        return Summary(first.cover, float(np.median(first.radii)), first.stats, len(first.cover))

    def second_cover(self, block: Block, summary: Summary) -> Sample:
        stats, rows = summary.stats, block.with_positive_weight()
        row_bytes = footprint(summary.cover.points) / len(summary.cover)
        wanted = np.clip(_NARROW_BYTES / row_bytes, self.usual, self.budget)
        wanted = max(wanted, min(_OVERSAMPLING * self.budget, _MOST_OVERSAMPLED))
        size = int(min(wanted, max(_BYTES / row_bytes, _FEWEST_PER_CENTER * self.plan.largest_k)))
        share = (len(rows) / stats.n + rows.weights.sum() / stats.weight) / 2
        points, quota = distinct(rows), max(int(size * share), _LEAST_QUOTA)
        if stats.n <= size or len(points) <= quota:
            return Sample(points, thinned=False)
        distance = self.metric.nearest(points.points, summary.cover.points)[1]
        costs = points.weights * (distance / (distance.max() or 1)) ** 2
        scores = self._scores(points, chances(points.weights, quota / 2) + chances(costs, quota / 2), quota)
        rng = self.plan.rng(ROUND_2, 0, block.partition.index)
        return Sample(points.take(*banded_subsample(points.weights, scores, distance, quota, rng)), thinned=True)

    def merge_second(self, parts: Sequence[Sample]) -> Sample:
        parts = list(parts)
        return Sample(WeightedPoints.join([part.points for part in parts]), any(part.thinned for part in parts))

    def coreset(self, second: Sample, summary: Summary) -> Coreset:
        drawn = distinct(second.points)
        points = self._thinned(drawn) if len(drawn) > self.budget else drawn
        coreset = Coreset.of(points, self.metric, self.plan.power, summary.stats)
        return replace(coreset, first_size=summary.first_size, estimated=second.thinned or points is not drawn)

    def _scores(self, points: WeightedPoints, scores: Floats, size: int) -> Floats:
        """What a sample of that size is drawn by."""
        return scores

    def _fullness(self, points: WeightedPoints) -> Floats:
        """The share of its values that each row has."""
        return np.ones(len(points))

    def _thinned(self, points: WeightedPoints) -> WeightedPoints:
        """Within the budget. Seeds that are drawn as in k-means++ give each small cluster a stratum, and so a row."""
        rng, most = self.plan.rng(ROUND_2, 1), max(1, self.budget * 3 // 4)
        count = min(most, max(_FEWEST_STRATA, _STRATA_PER_CENTER * self.plan.largest_k))
        # A large sample is over its budget only by rounding, and has no need of many strata.
        count = count if len(points) <= _MOST_OVERSAMPLED else min(most, _FEWEST_STRATA)
        fullness = self._fullness(points)
        # A row with few values is near to too many others to be a seed, and a full one makes the best center.
        some, fullest = points.take(fullness >= np.quantile(fullness, 0.25)), fullness >= np.quantile(fullness, 0.75)
        seeds = some.points[spread_out(some.points, some.weights, count, 0, self.metric, 2, rng, far_share=1)[0]]
        strata, distance = self.metric.nearest(points.points, seeds)
        far = (distance > _FAR * np.median(distance[distance > 0] if distance.any() else 0)) & (self.budget > count)
        strata[far] = count + bands_of(distance[far], (self.budget - count) // 2)
        scores = self._scores(points, points.weights * np.where(fullest, _PREFERENCE, 1), self.budget)
        return points.take(*stratified_subsample(points.weights, scores, strata, self.budget, rng))

    def _covered(self, first: FirstCover, *stream: int) -> FirstCover:
        """With fewer proxies. Its radius is the larger of its parts' and the median distance to those."""
        points, radius, rng = first.cover, float(np.median(first.radii)), self.plan.rng(*stream)
        picks, labels, distance = spread_out(points.points, points.weights, _COVER, radius, self.metric, 2, rng)
        cover = points.take(picks, sums_by(labels, points.weights, len(picks)))
        return FirstCover(cover, np.array([max(radius, np.median(distance))]), np.ones(1), first.stats)


class MissingAwareConstruction(SampledConstruction):
    """A far row must not seem near for want of columns to compare, and every column needs a value in the sample."""

    def summarize(self, first: FirstCover) -> Summary:
        points = first.cover.points
        medians = np.sort(points, axis=0)[(~np.isnan(points)).sum(axis=0) // 2, range(width(points))]
        cover = replace(first.cover, points=np.where(np.isnan(points), medians, points))
        return super().summarize(replace(first, cover=cover))

    def _scores(self, points: WeightedPoints, scores: Floats, size: int) -> Floats:
        rows, scores = points.points, scores.copy()
        counts = len(rows) - np.isnan(rows[present.fullness(rows) < 1]).sum(axis=0)
        rare = (counts > 0) & (counts / len(rows) * size < _LEAST_QUOTA)
        scores[np.isnan(rows[:, rare]).argmin(axis=0)] = scores.sum() * len(scores)
        return scores

    def _fullness(self, points: WeightedPoints) -> Floats:
        return present.fullness(points.points)
