"""Weighted random choices."""

import numpy as np

from transforms.core.points import Floats, Ints


def draw(mass: Floats, count: int, rng: np.random.Generator) -> Ints:
    """`count` independent draws in proportion to `mass`, or none if it is all zero."""
    running = np.cumsum(mass)
    if not len(mass) or running[-1] <= 0:
        return np.empty(0, np.int64)
    return np.searchsorted(running, (1 - rng.random(count)) * running[-1])


def subsample(weights: Floats, scores: Floats, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """At most `size` points, chosen by their positive `scores`, and new weights that keep the total.

    This is priority sampling (Duffield, Lund and Thorup, 2007). A point whose score is high enough is always
    chosen and keeps its weight. The others share the rest in inverse proportion to their chances.
    """
    if len(weights) <= size:
        return np.arange(len(weights)), weights
    priority = scores / (1 - rng.random(len(scores)))
    order = np.argpartition(priority, len(scores) - size - 1)
    chosen, bar = np.sort(order[-size:]), priority[order[-size - 1]]
    sure = scores[chosen] >= bar
    sure &= not sure.all()
    new = weights[chosen] * np.maximum(1, bar / np.maximum(scores[chosen], 1e-300))
    left = weights[order[:-size]].sum() + weights[chosen[~sure]].sum()
    new[~sure] *= left / new[~sure].sum()
    return chosen, new
