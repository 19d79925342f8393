"""SeqkMeans: k-means++, and its batched form for the budgeted plan."""

import numpy as np

from transforms.core.metrics.base import Metric
from transforms.core.points import Floats, Ints, Points
from transforms.core.sampling import draw


def kmeans_pp(points: Points, weights: Floats, k: int, metric: Metric, power: int, rng: np.random.Generator) -> Ints:
    """Weighted k-means++: each seed is drawn in proportion to weight × distance^power.

    There are fewer than k seeds only when every point coincides with one.
    """
    if k >= len(weights):
        return np.arange(len(weights))
    seeds: list[int] = []
    costs, mass = np.full(len(weights), np.inf), weights
    while len(seeds) < k and len(drawn := draw(mass, 1, rng)):
        seeds.append(int(drawn[0]))
        np.minimum(costs, metric.nearest(points, points[drawn])[1] ** power, out=costs)
        mass = weights * costs
    return np.array(seeds, np.int64)


def spread_out(
    points: Points,
    weights: Floats,
    count: int,
    radius: float,
    metric: Metric,
    power: int,
    rng: np.random.Generator,
    far_share: float = 1 / 3,
) -> tuple[Ints, Ints, Floats]:
    """Picks `count` distinct points, or all there are. Returns them, each point's nearest pick, and its distance.

    Picks are drawn as in k-means++, in growing batches. The `far_share` of a batch sees distances as they are, and so
    finds small far clusters. The rest sees them capped at `radius`, so that outliers cannot take the whole budget.
    """
    picks = np.empty(0, np.int64)
    labels, distance = np.zeros(len(weights), np.int64), np.full(len(weights), np.inf)
    batch = draw(weights, 1, rng) if count < len(weights) else np.arange(len(weights))
    while len(batch):
        index, found_distance = metric.nearest(points, points[batch])
        closer = found_distance < distance
        # Of picks that coincide, only the first is anyone's nearest.
        useful = np.bincount(index[closer], minlength=len(batch)) > 0
        labels[closer], distance[closer] = len(picks) + (np.cumsum(useful) - 1)[index[closer]], found_distance[closer]
        picks = np.concatenate([picks, batch[useful]])
        distance[batch] = 0  # A user's metric may be a rounding error above zero there.
        size = min(count - len(picks), max(3, len(picks) // 3))
        capped = np.minimum(distance / radius, 1) ** power if radius > 0 else distance > 0
        far = int(size * far_share + 1e-9)
        batch = np.union1d(draw(weights * distance**power, far, rng), draw(weights * capped, size - far, rng))
    return picks, labels, distance
