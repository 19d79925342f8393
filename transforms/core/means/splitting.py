"""Splits points into many cells: first into a few groups, and then each group on its own."""

from __future__ import annotations

import math

import numpy as np

from transforms.core.means.layout import averages, dense, ranked
from transforms.core.metrics.base import Metric
from transforms.core.points import Array, Floats, Ints, Points, members, sums_by, take
from transforms.core.runtime.jit import kernel
from transforms.core.runtime.threads import in_parallel
from transforms.core.sampling import draw
from transforms.core.trimming import cap_at

#: A group that is due more cells than this is split into groups again.
_MOST_IN_A_LEAF = 200
#: Groups are found from this many points for each, and a leaf's seeds from this many for each.
_POINTS_PER_GROUP, _POINTS_PER_SEED = 150, 4
_GROUP_STEPS, _LEAF_STEPS = 5, 3
#: Each seed is the best of this many draws.
_DRAWS = 4


def split(points: Points, weights: Floats, count: int, z: float, metric: Metric, rng: np.random.Generator) -> Floats:
    """The means of about `count` cells. The z units of weight that fit no group have no say in them."""
    return _split(points, weights, count, z / weights.sum(), metric, rng, threads=True)


def _split(
    points: Points, weights: Floats, count: int, share: float, metric: Metric, rng: np.random.Generator, threads: bool
) -> Floats:
    if len(points) <= count:
        return dense(points)
    size = math.ceil(count**0.5)
    few, times = np.unique(draw(weights, _POINTS_PER_GROUP * size, rng), return_counts=True)
    sample, starts = take(points, few), dense(take(points, rng.permutation(few)[:size]))
    groups = _lloyd(sample, times.astype(np.float64), starts, share, _GROUP_STEPS, threads)
    ranks = ranked(points, groups, threads)
    labels, costs = ranks.centers[0], ranks.squares[0]
    kept = weights * (costs <= cap_at(costs, weights, share * weights.sum()))
    # Half of the cells go by weight, and half by cost.
    masses = [sums_by(labels, each, len(groups)) for each in (kept, kept * costs)]
    due = np.ceil(count * np.mean([mass / mass.sum() for mass in masses if mass.any()], axis=0)).astype(int)

    def cells(job: tuple[Ints, int, np.random.Generator]) -> Floats:
        rows, wanted, own = job[0][kept[job[0]] > 0], *job[1:]
        if wanted > _MOST_IN_A_LEAF and wanted < 0.9 * count:
            return _split(take(points, rows), weights[rows], wanted, 0, metric, own, threads=False)
        return _leaf(take(points, rows), weights[rows], wanted, metric, own)

    jobs = [
        job for job in zip(members(labels, len(groups)), due.tolist(), rng.spawn(len(groups)), strict=True) if job[1]
    ]
    return np.vstack(in_parallel(cells, jobs) if threads else list(map(cells, jobs)))


def _leaf(points: Points, weights: Floats, count: int, metric: Metric, rng: np.random.Generator) -> Floats:
    if len(points) <= count:
        return dense(points)
    if count > 10 * _MOST_IN_A_LEAF:  # It would not come apart, so it is mostly one point. Its pairs are too many.
        seeds = rng.permutation(len(points))[:count]
    else:
        pool = np.sort(rng.permutation(len(points))[: _POINTS_PER_SEED * count + 50])
        costs, picks = metric.rough_pairwise(take(points, pool), take(points, pool)) ** 2, np.empty(count, np.int64)
        seeds = pool[picks[: _seed(costs, weights[pool], rng.random((count, _DRAWS)), np.empty(len(pool)), picks)]]
    return _lloyd(points, weights, dense(take(points, seeds)), 0, _LEAF_STEPS, threads=False)


def _lloyd(points: Points, weights: Floats, means: Floats, share: float, steps: int, threads: bool) -> Floats:
    for _ in range(steps):
        ranks = ranked(points, means, threads)
        costs = ranks.squares[0]
        kept = weights * (costs <= cap_at(costs, weights, share * weights.sum()))
        means = averages(points, kept, ranks.centers[0], means)[0]
    return means


@kernel
def _seed(costs: Floats, weights: Floats, chances: Array, current: Floats, picks: Ints) -> int:
    """Greedy k-means++. Returns how many seeds it has put in `picks`."""
    picks[0] = int(chances[0, 0] * len(costs))
    total = 0.0
    for i in range(len(costs)):
        current[i] = costs[picks[0], i]
        total += weights[i] * current[i]
    for number in range(1, len(picks)):
        if total <= 0:
            return number
        least = np.inf
        for attempt in range(chances.shape[1]):
            left, drawn = chances[number, attempt] * total, 0
            while drawn < len(costs) - 1 and left >= weights[drawn] * current[drawn]:
                left, drawn = left - weights[drawn] * current[drawn], drawn + 1
            after = 0.0
            for i in range(len(costs)):
                after += weights[i] * min(current[i], costs[drawn, i])
            if after < least:
                least, picks[number] = after, drawn
        total = least
        for i in range(len(costs)):
            current[i] = min(current[i], costs[picks[number], i])
    return len(picks)
