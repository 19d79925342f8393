"""The default plan: the paper's two rounds, with the precision that a budget of proxies allows.

Round 1 draws proxies from each partition. Round 2 gives every point to a proxy that all partitions share, so the
T_i add up instead of piling up. A point farther than R from its proxy is *uncovered*. Such points are sampled
instead of merged, so that they cannot blur the cells of the others. docs/algorithm.md sets this beside the paper.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from transforms.core.centroids import Centroids, lloyd
from transforms.core.coreset.cell_sums import CellSums
from transforms.core.coreset.construction import (
    COVER,
    HEAD_SHARE,
    MERGE,
    ROUND_2,
    SEED,
    SUMMARY,
    Construction,
    FirstCover,
    Summary,
)
from transforms.core.coreset.placing import placed
from transforms.core.coreset.proxies import Coreset
from transforms.core.coreset.proxy_search import ProxySearch
from transforms.core.coreset.row_sample import RowSample, RowSampler, central_rows, is_large, worth_sampling
from transforms.core.coreset.seeding import spread_out
from transforms.core.coreset.uncovered import Uncovered
from transforms.core.partitions.partition import Block, DatasetStats, Partition, Pool, Seeds
from transforms.core.points import Floats, Points, WeightedPoints, concatenate, distinct, sums_by, width
from transforms.core.sampling import draw, spread_sample, subsample
from transforms.core.trimming import Trim, kept_weights, threshold, trimmed_cost

#: |S_i|. The seeds only tell near points from far ones, so their number need not follow k or z.
_SEEDS = 24
#: The sample that they are drawn from. It is smaller for wide points, of which a partition holds few.
_SEED_SAMPLE, _LEAST_SEED_SAMPLE, _SEED_VALUES = 2048, 512, 1 << 19
#: |C| and the sample of uncovered points, as multiples of the budget.
FIRST_FACTOR, UNCOVERED_FACTOR = 4, 2
#: What a partition may send, however small its share: with sorted input it may hold a cluster that no other has.
LEAST_QUOTA = 128
#: The sample that C_i is drawn from, as a multiple of |C_i|. It is smaller where distances are dear.
_POOL_FACTOR, _LEAST_POOL_FACTOR = 6, 3
#: The pool is drawn from at least this many times as many rows.
_ROWS_PER_POOLED = 8
#: A tail is long if the fringe makes up more than this share of the cost. For a Gaussian that is at most 0.09.
_LONG_TAIL = 0.15
#: Up to this many distances in all, round 2 measures every point against every proxy.
_FULL_SEARCH = 5e7
#: A radius leaves out this share of the weight, and this multiple of z's share: a sample may hold more than its part.
_FRINGE, _OUTLIER_MARGIN = 0.01, 1.5
#: Rough means are found on the shared proxies, and then take this many of Lloyd's steps on all of C.
_ROUGH_STEPS = 3
#: The most that the mean square of the rows' costs may be, over their mean squared. A Gaussian gives 1 to 3.
_MOST_UNEVEN = 5


@dataclass(frozen=True)
class Cells:
    """T_i: for each shared proxy the weight and the cost of its points, their centroid sums, and the rest."""

    weights: Floats
    costs: Floats
    sums: CellSums | None
    uncovered: Uncovered
    uncovered_movement: float
    row_sample: RowSample | None


@dataclass(frozen=True)
class BudgetConstruction(Construction[Cells]):
    budget: int
    #: Where a cell is to stand at its mean.
    centroids: Centroids | None
    #: Where there are means: finds rough centers for a few points and a z, if that is quick.
    rough_centers: Callable[[Coreset, float], Points | None] | None = None

    def seed(self, block: Block) -> Seeds:
        """From a few of a large input's rows, unless those show a long tail."""
        positive, stats = np.flatnonzero(block.weights > 0), block.partition.stats
        rng, rows = self.plan.rng(SEED, block.partition.index), len(positive)
        size = max(_LEAST_POOL_FACTOR, int(_POOL_FACTOR / self.metric.expense)) * self._first_quota(rows, stats)
        few = max(rows // HEAD_SHARE, _ROWS_PER_POOLED * size)
        if 2 * few <= rows and self._sampled(stats):
            some = block.take(positive[spread_sample(rows, few, rng)])
            seeds = self._seeds(some, size, stats, rng).times(block.weights.sum() / some.weights.sum())
            if not seeds.long_tail:
                return replace(seeds, rows=rows)
        return self._seeds(block.with_positive_weight(), size, stats, rng)

    def _seeds(self, points: WeightedPoints, size: int, stats: DatasetStats, rng: np.random.Generator) -> Seeds:
        """Seeds from a sample, one pass to find the far points, and a pool of that size that over-represents them."""
        draws = int(np.clip(_SEED_VALUES // width(points.points), _LEAST_SEED_SAMPLE, _SEED_SAMPLE))
        sample, drawn = np.unique(draw(points.weights, draws, rng), return_counts=True)
        times = drawn.astype(np.float64)
        picks, _, distance = spread_out(points.points[sample], times, _SEEDS, 0, self.metric, self.plan.power, rng)
        seeds, radius = points.points[sample[picks]], self._radius(distance, times, stats)
        if len(points) <= size:
            return Seeds(seeds, radius, len(points), Pool.of(points))
        distance = self.metric.nearest(points.points, seeds)[1]
        far, near = np.flatnonzero(distance > radius), np.flatnonzero(distance <= radius)
        chosen, weights = subsample(points.weights[far], points.weights[far] * distance[far], size // 3, rng)
        far_pool = points.take(far[chosen], weights)
        chosen, weights = subsample(points.weights[near], points.weights[near], size - len(far_pool), rng)
        pool = WeightedPoints.join([points.take(near[chosen], weights), far_pool])
        long_tail = self._sampled(stats) and self._has_long_tail(distance**self.plan.power, points.weights, stats)
        return Seeds(seeds, radius, len(points), Pool.of(pool), long_tail)

    def _has_long_tail(self, costs: Floats, weights: Floats, stats: DatasetStats) -> bool:
        """Whether a few rows that are no outliers make up much of the cost. Then some rows cannot stand for all."""
        fringe, total = self._fringe(stats), weights.sum()
        inner, outer = (trimmed_cost(costs, weights, share * total) for share in (fringe, max(0, fringe - _FRINGE)))
        return inner < (1 - _LONG_TAIL) * outer

    def _sampled(self, stats: DatasetStats) -> bool:
        return worth_sampling(stats.n, self.metric, self.centroids is not None)

    def first_cover(self, partition: Partition) -> FirstCover:
        seeds, stats = partition.seeds, partition.stats
        assert seeds is not None and seeds.pool is not None, "the partition was seeded under another plan"
        pool, quota = seeds.pool.points(partition.load(self.metric)), self._first_quota(seeds.rows, stats)
        cover, distance = self._cover(pool, quota, seeds.radius, COVER, partition.index)
        radius = self._radius(distance, pool.weights, stats)
        return FirstCover(cover, np.array([radius]), np.array([pool.weights.sum()]), stats)

    def merge_first(self, parts: Sequence[FirstCover]) -> FirstCover:
        first = FirstCover.join(parts)
        radius, cover, size = _typical_radius(first), first.cover, FIRST_FACTOR * self.budget
        if len(cover) > FIRST_FACTOR * size:
            cover = self._cover(cover, size, radius, MERGE, int(cover.keys[0]))[0]
        return FirstCover(cover, np.array([radius]), np.array([first.totals.sum()]), first.stats)

    def summarize(self, first: FirstCover) -> Summary:
        plan, stats, radius = self.plan, first.stats, _typical_radius(first)
        if len(first.cover) <= (size := self._shared_size(stats)):
            shared, distance = distinct(first.cover), np.zeros(len(first.cover))
        else:
            shared, distance = self._cover(first.cover, size, radius, SUMMARY)
        # Twice the radius that nearly all points were seen to be within leaves only points that fit no cell beyond.
        radius = max(2 * radius, self._radius(distance, first.cover.weights, stats))
        summary, pairs = Summary(shared, radius, stats, len(first.cover)), stats.n * len(shared) * self.metric.expense
        if not self.metric.tried_on(shared.points).triangle or pairs <= _FULL_SEARCH:
            return summary
        sampled = self._sampled(stats)
        means = self._rough_means(shared, first) if sampled else None
        search = ProxySearch.over(shared, self.metric, plan.rng(SUMMARY, 1), means)
        sampler = RowSampler.of(stats.n, shared, self._fringe(stats), self.centroids is not None) if sampled else None
        if sampler and means is not None:
            near = self._radius(self.metric.nearest(first.cover.points, search.pivots)[1], first.cover.weights, stats)
            # Where a pass needs no read, refinement would spend one on the small error in a sample's means.
            exact = plan.centers == "means" and not is_large(stats.n, means)
            central = central_rows(means) if plan.centers == "points" else 0
            sampler = replace(sampler, near=near, central=central, keeps_means=exact)
        return replace(summary, search=search, sampler=sampler, rough_means=means)

    def second_cover(self, block: Block, summary: Summary) -> Cells:
        plan, shared = self.plan, summary.cover
        found = placed(block, summary, plan.rng(ROUND_2, 5, block.partition.index))
        points, proxy, distance, share = found.rows, found.proxy, found.distance, found.share
        room = len(shared) < self.budget
        far = np.flatnonzero(distance > summary.radius) if room else np.empty(0, np.int64)
        quota = max(LEAST_QUOTA, math.ceil(UNCOVERED_FACTOR * self.budget * share))
        rng = plan.rng(ROUND_2, 0, block.partition.index)
        uncovered = Uncovered.sample(points, far, distance[far], quota, rng)
        if summary.sampler and len(far) > quota:  # Round 1 saw few of the rows, and may have missed a whole cluster.
            clustered = uncovered.in_clusters(points.points[far], summary.radius, self.metric)
            if clustered is not None:
                uncovered = Uncovered.sample(points, far, distance[far], quota, rng, clustered)
        costs, weights = distance**plan.power, points.weights.copy()
        uncovered_movement, weights[far] = float(weights[far] @ costs[far]), 0
        totals, sums = sums_by(proxy, weights, len(shared)), None
        if self.centroids is not None:
            of_all = self.centroids.sums(points.points, weights, proxy, shared.points)
            if found.moves is not None:
                of_all = replace(of_all, values=of_all.values + totals[:, None] * found.moves)
            sums = CellSums.sample(of_all, share, plan.rng(ROUND_2, 3, block.partition.index))
        costs, row_sample = sums_by(proxy, weights * costs, len(shared)), None
        if summary.sampler:
            proxy[far] = len(shared)
            row_sample = summary.sampler.draw(
                points, proxy, share, found.central, plan.rng(ROUND_2, 4, block.partition.index)
            )
        return Cells(totals, costs, sums, uncovered, uncovered_movement, row_sample)

    def merge_second(self, parts: Sequence[Cells]) -> Cells:
        uncovered = Uncovered.join([part.uncovered for part in parts])
        sums = [part.sums for part in parts if part.sums is not None]
        samples = [part.row_sample for part in parts if part.row_sample is not None]
        return Cells(
            np.sum([part.weights for part in parts], axis=0),
            np.sum([part.costs for part in parts], axis=0),
            CellSums.merge(sums) if sums else None,
            uncovered.thinned(
                UNCOVERED_FACTOR * self.budget, self.plan.rng(ROUND_2, 1, *uncovered.points.keys[:1].tolist())
            ),
            sum(part.uncovered_movement for part in parts),
            RowSample.merge(samples) if samples else None,
        )

    def coreset(self, second: Cells, summary: Summary) -> Coreset:
        plan, used = self.plan, np.flatnonzero(second.weights)
        cells = summary.cover.take(used, second.weights[used])
        residual, zeros = second.costs[used] / cells.weights, np.zeros(len(used))
        # A proxy is a typical member of its cell: as far from a center as the others, unless it is that center.
        positions, spread, floor = cells.points, zeros, residual
        if second.sums is not None:
            # About its mean, a cell costs exactly d² + variance.
            at = np.searchsorted(used, second.sums.cells)
            positions, floor, shifts = positions.astype(np.float64), floor.copy(), second.sums.sums.shifts
            positions[at] += shifts
            spread[at], floor[at] = np.maximum(residual[at] - (shifts**2).sum(axis=1), 0), 0
        room = self.budget - len(cells)
        uncovered, apart = second.uncovered.settle(room, summary.radius, self.metric, plan.power, plan.rng(ROUND_2, 2))
        return Coreset(
            proxies=WeightedPoints.join([cells, uncovered]),
            positions=concatenate([positions, uncovered.points]),
            spread=np.concatenate([spread, np.zeros(len(uncovered))]),
            floor=np.concatenate([floor, apart]),
            metric=self.metric,
            power=plan.power,
            stats=summary.stats,
            first_size=summary.first_size,
            movement=float(second.costs.sum()) + second.uncovered_movement,
            uncovered_movement=second.uncovered_movement,
            uncovered_weight=float(uncovered.weights.sum()),
            row_sample=second.row_sample
            and second.row_sample.weighing(np.append(second.weights, uncovered.weights.sum())),
            rough_means=summary.rough_means,
        )

    def _rough_means(self, shared: WeightedPoints, first: FirstCover) -> Points | None:
        """They serve as pivots. The rows nearest to them include those that will be nearest to the final means.

        None where a long tail makes up most of the cost. A share of the rows cannot stand for all of them there.
        """
        if self.rough_centers is None:
            return None
        few, more = (Coreset.of(each, self.metric, self.plan.power, first.stats) for each in (shared, first.cover))
        total, fringe = float(shared.weights.sum()), self._fringe(first.stats)
        if (start := self.rough_centers(few, fringe * total)) is None:
            return None
        means = lloyd(more, start, Trim(fringe * total), _ROUGH_STEPS)
        costs = more.nearest(means)[1]
        kept = kept_weights(costs, more.weights, (fringe - _FRINGE) * total)
        shares = costs / (kept @ costs or 1)
        return means if kept.sum() * (kept * shares) @ shares <= _MOST_UNEVEN else None

    def _shared_size(self, stats: DatasetStats) -> int:
        """A fifth of the budget is kept for uncovered points, unless every point fits."""
        budget = self.budget
        return budget if stats.n <= budget else max(min(self.plan.most_centers, budget), budget - budget // 5)

    def _first_quota(self, rows: int, stats: DatasetStats) -> int:
        """|C_i|. The basic variant shares all of C, so it draws no more than it will share."""
        shared = self._shared_size(stats)
        if self.plan.variant == "basic":
            return math.ceil(shared * rows / stats.n)
        return min(shared, max(LEAST_QUOTA, math.ceil(FIRST_FACTOR * shared * rows / stats.n)))

    def _radius(self, distance: Floats, weights: Floats, stats: DatasetStats) -> float:
        """The distance that all but the outliers, and a margin, are within. Duplicates of a proxy say nothing."""
        apart, fringe = distance > 0, self._fringe(stats) * weights.sum()
        return threshold(distance[apart], weights[apart], min(fringe, weights[apart].sum() / 2))

    def _fringe(self, stats: DatasetStats) -> float:
        """The share of the weight that the outliers and a margin make up."""
        return min(0.5, _FRINGE + _OUTLIER_MARGIN * self.plan.most_outliers(stats.weight, stats.whole) / stats.weight)

    def _cover(self, points: WeightedPoints, size: int, radius: float, *stream: int) -> tuple[WeightedPoints, Floats]:
        plan = self.plan
        picks, labels, distance = spread_out(
            points.points, points.weights, size, radius, self.metric, plan.power, plan.rng(*stream)
        )
        return points.take(picks, sums_by(labels, points.weights, len(picks))), distance


def _typical_radius(first: FirstCover) -> float:
    """The weighted median of the R_i, which a partition full of outliers cannot move. Exact covers have no say."""
    inexact = first.radii > 0
    return threshold(first.radii[inexact], first.totals[inexact], first.totals[inexact].sum() / 2)
