"""Splits points into many cells: first into a few groups, and then each group on its own."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from transforms.core.centroids import lloyd
from transforms.core.means.vectors import Vectors
from transforms.core.points import Array, Floats, Ints, members, sums_by
from transforms.core.runtime.jit import kernel
from transforms.core.runtime.threads import in_parallel
from transforms.core.sampling import draw
from transforms.core.trimming import Trim

#: A group that is due more cells than this is split into groups again.
_MOST_IN_A_LEAF = 200
#: Groups are found from this many points for each, and a leaf's seeds from this many for each.
_POINTS_PER_GROUP, _POINTS_PER_SEED = 150, 4
_GROUP_STEPS, _LEAF_STEPS = 5, 3
#: Each seed is the best of this many draws.
_DRAWS = 4


def split(points: Vectors, count: int, trim: Trim, rng: np.random.Generator) -> Floats:
    """The means of about `count` cells. The z units of weight that fit no group have no say in them."""
    if len(points) <= count:
        return points.at(np.arange(len(points)))
    size, weights = math.ceil(count**0.5), points.weights
    few, times = np.unique(draw(weights, _POINTS_PER_GROUP * size, rng), return_counts=True)
    sample = replace(points.take(few), weights=times * weights.sum() / times.sum())
    groups = lloyd(sample, points.at(rng.permutation(few)[:size]), Trim(trim.z), _GROUP_STEPS)
    labels, costs = points.nearest(groups)
    kept = weights * (costs <= Trim(trim.z).limit(costs, weights))
    # Half of the cells go by weight, and half by cost.
    masses = [sums_by(labels, each, len(groups)) for each in (kept, kept * costs)]
    shares = np.mean([mass / mass.sum() for mass in masses if mass.any()], axis=0)
    due = _dealt(count, shares, np.bincount(labels[kept > 0], minlength=len(groups)))

    def cells(job: tuple[Ints, int, np.random.Generator]) -> Floats:
        rows, wanted, own = job
        group = replace(points.take(rows[kept[rows] > 0]), threads=False)
        return (
            split(group, wanted, Trim(), own) if _MOST_IN_A_LEAF < wanted < 0.9 * count else _leaf(group, wanted, own)
        )

    jobs = zip(members(labels, len(groups)), due.tolist(), rng.spawn(len(groups)), strict=True)
    wanted = [job for job in jobs if job[1]]
    return np.vstack(in_parallel(cells, wanted) if points.threads else list(map(cells, wanted)))


def _dealt(count: int, shares: Floats, sizes: Ints) -> Ints:
    """Cells by their shares. A group has no use for more than it has points, so its surplus goes to the others."""
    full = np.zeros(len(shares), bool)
    while shares[~full].any():
        due = np.ceil((count - sizes[full].sum()) * shares / shares[~full].sum()).astype(np.int64)
        if (due <= sizes)[~full].all():
            return np.where(full, sizes, due)
        full |= due > sizes
    return sizes * full


def _leaf(points: Vectors, count: int, rng: np.random.Generator) -> Floats:
    if len(points) <= count:
        return points.at(np.arange(len(points)))
    if count > 10 * _MOST_IN_A_LEAF:  # It would not come apart, so it is mostly one point. Its pairs are too many.
        seeds = rng.permutation(len(points))[:count]
    else:
        pool, picks = np.sort(rng.permutation(len(points))[: _POINTS_PER_SEED * count + 50]), np.empty(count, np.int64)
        costs, chances = points.take(pool).pairwise() ** 2, rng.random((count, _DRAWS))
        seeds = pool[picks[: _seed(costs, points.weights[pool], chances, np.empty(len(pool)), picks)]]
    means: Floats = lloyd(points, points.at(seeds), Trim(), _LEAF_STEPS)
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
