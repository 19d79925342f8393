"""The long search for means: a few solutions, each improved by `descent`, and recombined as in HG-means.

That is Gribel and Vidal's (2019): pair the centers of two solutions, and take one of each pair.
"""

from __future__ import annotations

import numpy as np

from transforms.core.centroids import lloyd
from transforms.core.means.descent import improved
from transforms.core.means.vectors import DenseVectors
from transforms.core.metrics import METRICS
from transforms.core.points import Array, Floats
from transforms.core.runtime.threads import in_parallel
from transforms.core.sampling import draw
from transforms.core.trimming import Trim, cap_at, kept_weights, trimmed_cost

_EUCLIDEAN = METRICS["euclidean"]
_POPULATION, _GENERATIONS = 8, 12
#: A small problem is done with after the work of this many scans of all its pairs, for each center.
_SCANS_PER_CENTER = 600
_LLOYD_STEPS = 10


def evolve(points: Array, weights: Floats, start: Array, z: float, work: float, rng: np.random.Generator) -> Floats:
    """Means that cost no more than `start`, after about that much `work` in coordinate pairs."""
    points, k = np.asarray(points, np.float64), len(start)
    work = min(work, _SCANS_PER_CENTER * k * len(points) * k * (points.shape[1] + 4))
    share = work / (_POPULATION * _GENERATIONS)

    def grown(job: tuple[Floats, np.random.Generator]) -> tuple[float, Floats, float]:
        means, spent = improve(points, weights, job[0], z, share, job[1])
        return _cost(points, weights, means, z), means, spent

    start = np.asarray(start, np.float64)
    best = [(_cost(points, weights, start, z), start)]
    born = [start, *(_reseeded(points, weights, start, z, rng) for _ in range(_POPULATION - 1))]
    while work > 0:
        results = in_parallel(grown, list(zip(born, rng.spawn(len(born)), strict=True)))
        work -= sum(spent for _, _, spent in results)
        # Solutions of one cost are taken for the same.
        everyone = sorted([*best, *(result[:2] for result in results)], key=lambda result: -result[0])
        pool = {f"{result[0]:.7e}": result for result in everyone}
        best = sorted(pool.values(), key=lambda result: result[0])[:_POPULATION]
        parents = rng.integers(len(best), size=(_POPULATION, 2))
        born = [_crossed(best[min(a, b)][1], best[rng.integers(len(best))][1], rng) for a, b in parents]
        work *= best[0][0] > 0
    return best[0][1]


def improve(
    points: Floats, weights: Floats, means: Floats, z: float, work: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """One descent, then moves of single centers for about that much `work`. Returns the means and the work done."""
    vectors = DenseVectors(points=points, weights=weights, threads=False)
    labels, distance = _EUCLIDEAN.nearest(points, means)
    cap = cap_at(distance**2, weights, z) * (1 + 1e-9)
    means, spent = improved(vectors, means, labels, distance**2 <= cap, cap, work, int(rng.integers(1 << 31)))
    steps = _LLOYD_STEPS if z else 0  # The descent held θ still, and so left out more or less than z.
    return lloyd(vectors, means, Trim(z), steps), spent + 100 * steps * len(points) + points.size * len(means) / 4


def _cost(points: Floats, weights: Floats, means: Floats, z: float) -> float:
    return trimmed_cost(_EUCLIDEAN.nearest(points, means)[1] ** 2, weights, z)


def _reseeded(points: Floats, weights: Floats, means: Floats, z: float, rng: np.random.Generator) -> Floats:
    """With about half of the centers at points that are drawn by their cost."""
    costs = _EUCLIDEAN.nearest(points, means)[1] ** 2
    drawn = np.unique(draw(kept_weights(costs, weights, z) * costs, (len(means) + 1) // 2, rng))
    means = means.copy()
    means[rng.permutation(len(means))[: len(drawn)]] = points[drawn]
    return means


def _crossed(first: Floats, second: Floats, rng: np.random.Generator) -> Floats:
    """Neighbouring centers suit each other, so one parent gives those about a random center, and the other the rest."""
    from scipy.optimize import linear_sum_assignment

    second = second[linear_sum_assignment(_EUCLIDEAN.pairwise(first, second))[1]]
    about = np.argsort(_EUCLIDEAN.pairwise(first[rng.integers(len(first), size=1)], first)[0], kind="stable")
    taken, child = about[: rng.integers(1, max(2, len(first)))], first.copy()
    child[taken] = second[taken]
    return child
