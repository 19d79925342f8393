"""SeqkMeans: k-means++, and its batched form for the budgeted plan."""

import numpy as np

from transforms.core.metrics.base import Metric
from transforms.core.points import Floats, Ints, Points
from transforms.core.runtime.jit import kernel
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
    picks, found = np.empty(min(count, len(weights)), np.int64), 0
    labels, distance = np.zeros(len(weights), np.int64), np.full(len(weights), np.inf)
    batch = draw(weights, 1, rng) if count < len(weights) else np.arange(len(weights))
    while len(batch):
        found = _take_in(batch, *metric.nearest(points, points[batch]), picks, found, labels, distance)
        size = min(count - found, max(3, found // 3))
        batch = _draw_batch(weights, distance, float(radius), power, int(size * far_share + 1e-9), 1 - rng.random(size))
    return picks[:found], labels, distance


@kernel
def _take_in(batch: Ints, index: Ints, apart: Floats, picks: Ints, found: int, labels: Ints, distance: Floats) -> int:
    """Adds a batch to the `found` picks. Of picks that coincide, only the first is anyone's nearest, and is kept."""
    numbers = np.zeros(len(batch), np.int64)
    for i in range(len(index)):
        numbers[index[i]] |= apart[i] < distance[i]
    for at in range(len(batch)):
        if numbers[at]:
            picks[found], numbers[at], found = batch[at], found, found + 1
    for i in range(len(index)):
        if apart[i] < distance[i]:
            labels[i], distance[i] = numbers[index[i]], apart[i]
    for pick in batch:
        distance[pick] = 0  # A user's metric may be a rounding error above zero there.
    return found


@kernel
def _draw_batch(weights: Floats, distance: Floats, radius: float, power: int, far: int, chances: Floats) -> Ints:
    """The distinct points, in order, that the `chances` fall on. All but the first `far` see capped distances."""
    running, drawn, count = np.zeros((2, len(weights) + 1)), np.zeros(len(weights), np.bool_), 0
    for i in range(len(weights)):
        capped = min(distance[i] / radius, 1.0) if radius > 0 else 1.0 * (distance[i] > 0)
        for kind, apart in enumerate((distance[i], capped)):
            running[kind, i + 1] = running[kind, i] + weights[i] * (apart * apart if power == 2 else apart)
    for at in range(len(chances)):
        sums, low, high = running[int(at >= far)], 0, len(weights)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if sums[middle] < chances[at] * sums[len(weights)] else (low, middle)
        drawn[low] |= sums[len(weights)] > 0
    batch = np.empty(len(chances), np.int64)
    for i in range(len(weights)):
        if drawn[i]:
            batch[count], count = i, count + 1
    return batch[:count]
