"""Weighted random choices."""

import numpy as np

from transforms.core.points import Floats, Ints, members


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


def banded_subsample(
    weights: Floats, scores: Floats, distance: Floats, size: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """A `subsample` that keeps the total weight within each doubling of distance.

    If far points took on weight from near ones, more than z would seem far, and a center would be spent on them.
    """
    if len(weights) <= size:
        return np.arange(len(weights)), weights
    octave = np.frexp(distance)[1]
    octave -= octave.min()
    while np.count_nonzero(np.bincount(octave)) > max(1, size // 4):
        octave //= 2
    bands = [band for band in members(octave, octave.max() + 1) if len(band)]
    wanted = np.zeros(len(weights), bool)
    if size > len(bands):
        wanted[subsample(weights, scores, size - len(bands), rng)[0]] = True
    samples = [subsample(weights[band], scores[band], 1 + wanted[band].sum(), rng) for band in bands]
    chosen = np.concatenate([band[rows] for band, (rows, _) in zip(bands, samples, strict=True)])
    order = np.argsort(chosen)
    return chosen[order], np.concatenate([new for _, new in samples])[order]
