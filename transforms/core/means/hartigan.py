"""Hartigan's method: a point changes cluster whenever that lowers the cost, counting how both means would move.

That goes on where Lloyd's steps stop, most of all in many dimensions, where a point pulls its own mean towards itself.
Leaving a point out is one more move, at the price θ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transforms.core.means.layout import averages, ranked
from transforms.core.points import Array, Floats, Ints, Points, sums_by
from transforms.core.runtime.jit import helper, kernel
from transforms.core.trimming import cap_at

#: Means drift during a sweep, so a point is looked at if it came within this factor of moving as the sweep began.
_NEARLY = 1.02


@dataclass(frozen=True)
class Clusters:
    means: Floats
    weights: Floats
    #: What each saves over leaving its points out. Without outliers that is infinite.
    worth: Floats
    #: Of all points, as the last sweep began. It is only as exact as the search.
    cost: float
    #: θ: the largest cost that is kept, or infinity.
    cap: float


def sweeps(points: Points, weights: Floats, means: Floats, z: float, most: int, gain: float) -> Clusters:
    """Up to `most`, until one lowers the cost by less than the share `gain`."""
    labels: Ints | None = None
    before = np.inf
    for done in range(most):
        ranks = ranked(points, means, threads=True)
        costs = ranks.squares[0]
        cap = cap_at(costs, weights, z)
        cost = float(weights @ np.minimum(costs, cap)) - (z * cap if z else 0)
        if labels is None:
            labels = np.where(costs <= cap, ranks.centers[0], -1)
            means, totals = averages(points, weights * (labels >= 0), np.maximum(labels, 0), means)
        if isinstance(points, np.ndarray):
            saved = _sweep(points, weights, ranks.centers, ranks.squares, cap, labels, means, totals)
        else:
            matrix, sums = points.matrix, means * totals[:, None]
            norms = np.einsum("ij,ij->i", sums, sums)
            saved = _sweep_sparse(
                matrix.indptr, matrix.indices, matrix.data, weights, ranks.centers, cap, labels, sums, norms, totals
            )
            np.divide(sums, totals[:, None], out=means, where=totals[:, None] > 0)
        # θ is found afresh each time, so a point at the edge may go in and out for ever.
        if done and (saved <= gain * cost or (done > 1 and cost >= before)):
            break
        before = cost
    worth = (
        sums_by(ranks.centers[0], weights * np.maximum(cap - costs, 0), len(means))
        if z
        else np.full(len(means), np.inf)
    )
    return Clusters(means, totals, worth, cost, cap)


@helper
def _squared(points: Array, i: int, means: Floats, cluster: int) -> float:
    total = 0.0
    for axis in range(points.shape[1]):
        total += (points[i, axis] - means[cluster, axis]) ** 2
    return total


@helper
def _add_point(points: Array, i: int, weight: float, means: Floats, totals: Floats, cluster: int) -> None:
    """Adds a point to a cluster, or with a negative weight takes it away."""
    if cluster >= 0:
        totals[cluster] += weight
        for axis in range(points.shape[1]):
            means[cluster, axis] += (points[i, axis] - means[cluster, axis]) * (weight / totals[cluster])


@kernel
def _sweep(
    points: Array, weights: Floats, near: Ints, squares: Floats, cap: float, labels: Ints, means: Floats, totals: Floats
) -> float:
    saved = 0.0
    for i in range(len(points)):
        own, w = labels[i], weights[i]
        if own >= 0 and totals[own] - w <= 1e-9 * w:
            continue
        leaving = 1.0 if own < 0 else totals[own] / (totals[own] - w)
        rival = near[1, i]
        if own == near[0, i] and _NEARLY * leaving * squares[0, i] < min(
            cap, squares[1, i] * totals[rival] / (totals[rival] + w)
        ):
            continue
        stay = cap if own < 0 else leaving * _squared(points, i, means, own)
        best, least = (own, stay) if stay <= cap else (-1, cap)
        for rank in range(2):
            other = near[rank, i]
            if other != own:
                cost = _squared(points, i, means, other) * totals[other] / (totals[other] + w)
                if cost < least:
                    best, least = other, cost
        if best != own:
            _add_point(points, i, -w, means, totals, own)
            _add_point(points, i, w, means, totals, best)
            labels[i], saved = best, saved + w * (stay - least)
    return saved


@kernel
def _sweep_sparse(
    starts: Array,
    columns: Array,
    values: Floats,
    weights: Floats,
    near: Ints,
    cap: float,
    labels: Ints,
    sums: Floats,
    norms: Floats,
    totals: Floats,
) -> float:
    """Each cluster is its sum and that sum's squared length, so that a move touches only the point's own columns."""
    saved = 0.0
    for i in range(len(weights)):
        own, w, length = labels[i], weights[i], 0.0
        if own >= 0 and totals[own] - w <= 1e-9 * w:
            continue
        for at in range(starts[i], starts[i + 1]):
            length += values[at] ** 2
        best, least, stay = -1, cap, cap
        for cluster in (own, near[0, i], near[1, i]):
            if cluster >= 0:
                dot, total = 0.0, totals[cluster]
                for at in range(starts[i], starts[i + 1]):
                    dot += values[at] * sums[cluster, columns[at]]
                scaled = length * total - 2 * dot + norms[cluster] / total if total > 0 else 0.0
                cost = scaled / (total - w if cluster == own else total + w)
                stay = cost if cluster == own else stay
                if cost < least:
                    best, least = cluster, cost
        if best != own:
            for cluster, signed in ((own, -w), (best, w)):
                if cluster >= 0:
                    totals[cluster] += signed
                    for at in range(starts[i], starts[i + 1]):
                        old = sums[cluster, columns[at]]
                        sums[cluster, columns[at]] = new = old + signed * values[at]
                        norms[cluster] += new * new - old * old
            labels[i], saved = best, saved + w * (stay - least)
    return saved
