"""Weighted random choices."""

import numpy as np

from transforms.core.points import Array, Floats, Ints, members, sums_by


def draw(mass: Floats, count: int, rng: np.random.Generator) -> Ints:
    """`count` independent draws in proportion to `mass`, or none if it is all zero."""
    running = np.cumsum(mass)
    if not len(mass) or running[-1] <= 0:
        return np.empty(0, np.int64)
    return np.searchsorted(running, (1 - rng.random(count)) * running[-1])


def spread_sample(count: int, size: int, rng: np.random.Generator) -> Ints:
    """One random position in each of `size` equal stretches of `count`, in order."""
    edges = np.arange(size + 1) * count // size
    return edges[:-1] + (rng.random(size) * np.diff(edges)).astype(np.int64)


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
    weights: Floats, scores: Floats, distance: Floats, size: int, rng: np.random.Generator, apart: Array | None = None
) -> tuple[Ints, Floats]:
    """A `subsample` that keeps the total weight within each doubling of distance, and of the points set `apart`.

    If far points took on weight from near ones, more than z would seem far, and a center would be spent on them.
    """
    if len(weights) <= size:
        return np.arange(len(weights)), weights
    strata = bands_of(distance, size // 4)
    if apart is not None and size > 1:
        strata += apart * (strata.max() + 1)
    return stratified_subsample(weights, scores, strata, size, rng)


def bands_of(distance: Floats, most: int) -> Ints:
    """Numbers each doubling of distance. Bands are wider where there would be more than `most`."""
    octave = np.frexp(distance)[1].astype(np.int64)
    octave -= octave.min(initial=np.iinfo(np.int32).max)
    while np.count_nonzero(np.bincount(octave)) > max(1, most):
        octave //= 2
    return octave


def stratified_subsample(
    weights: Floats, scores: Floats, strata: Ints, size: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """A `subsample` that holds a point of each stratum, and keeps its total weight. There are at most `size` strata."""
    groups = [group for group in members(strata, strata.max() + 1) if len(group)]
    # Each stratum has one place already, so one of its points does not ask for another.
    asking = scores.copy()
    asking[[group[scores[group].argmax()] for group in groups]] = 0
    # Systematic sampling deals the other places, so that each stratum gets its due to within one.
    due = np.cumsum(sums_by(strata, chances(asking, size - len(groups)), strata.max() + 1)[np.unique(strata)])
    places = 1 + np.diff(np.floor(due + rng.uniform(0.001, 0.999)), prepend=0).astype(np.int64)
    samples = [subsample(weights[group], scores[group], n, rng) for group, n in zip(groups, places, strict=True)]
    chosen = np.concatenate([group[rows] for group, (rows, _) in zip(groups, samples, strict=True)])
    order = np.argsort(chosen)
    return chosen[order], np.concatenate([new for _, new in samples])[order]


def chances(scores: Floats, size: float) -> Floats:
    """Probabilities in proportion to the scores, but at most 1, that add up to `size` where they can."""
    if size <= 0:
        return np.zeros(len(scores))
    ordered = np.sort(scores)
    # With the highest i taken for sure, the others share size − i.
    levels = np.cumsum(ordered)[::-1] / np.maximum(size - np.arange(len(scores)), 1e-9)
    level = levels[(ordered[::-1] <= levels).argmax()]
    return np.minimum(scores, level) / level if level > 0 else (scores > 0).astype(np.float64)
