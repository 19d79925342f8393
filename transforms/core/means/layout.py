"""The few steps that differ between dense points and sparse ones. Means are always dense here."""

from __future__ import annotations

import numpy as np

from transforms.core.metrics.inverted_index import InvertedIndex
from transforms.core.metrics.ranking import Ranks
from transforms.core.points import Array, Floats, Ints, Points, sums_by
from transforms.core.runtime.jit import kernel


def dense(points: Points) -> Floats:
    return np.array(points if isinstance(points, np.ndarray) else points.matrix.toarray(), np.float64)


def averages(points: Points, weights: Floats, labels: Ints, means: Array) -> tuple[Floats, Floats]:
    """The mean and the weight of each one's points. A mean that has none stays where it is."""
    totals = sums_by(labels, weights, len(means))
    if not isinstance(points, np.ndarray):
        sums = points.sums(weights, labels, len(means)).toarray()
        return np.divide(sums, totals[:, None], out=np.array(means, np.float64), where=totals[:, None] > 0), totals
    offsets = offsets_from(points, weights, labels, means)
    offsets /= np.where(totals > 0, totals, 1)[:, None]
    offsets += means
    return offsets, totals


def offsets_from(points: Array, weights: Floats, labels: Ints, centers: Array) -> Floats:
    """For each center, Σ w · (point − center). Offsets lose nothing to a far origin."""
    offsets = np.zeros(centers.shape)
    _add_offsets(points, weights, labels, np.asarray(centers, np.float64), offsets)
    return offsets


@kernel
def _add_offsets(points: Array, weights: Floats, labels: Ints, centers: Floats, offsets: Floats) -> None:
    for i in range(len(points)):
        weight, center = weights[i], labels[i]
        for axis in range(points.shape[1]):
            offsets[center, axis] += weight * (points[i, axis] - centers[center, axis])


def ranked(points: Points, means: Array, threads: bool = False) -> Ranks:
    if isinstance(points, np.ndarray):
        return InvertedIndex(means, len(points)).rank(points, threads)
    return points.rank(means)
