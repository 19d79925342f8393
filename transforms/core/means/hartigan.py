"""Hartigan's method: a point changes cluster whenever that lowers the cost, counting how both means would move.

That goes on where Lloyd's steps stop, most of all in many dimensions, where a point draws its own mean towards itself.
Leaving a point out is one more move, at the price θ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transforms.core.means.vectors import Vectors
from transforms.core.metrics.inverted_index import Near
from transforms.core.points import Floats, Ints, sums_by
from transforms.core.trimming import Trim


@dataclass(frozen=True)
class Clusters:
    """Means, none of them empty, and how the points lie among them."""

    means: Floats
    #: Of each mean: the weight of its points, and what they would lose by going to their second nearest.
    weights: Floats
    losses: Floats
    #: Of each point, left out or not: its mean, and the cost of a unit of its weight.
    labels: Ints
    costs: Floats
    #: θ: the largest cost that is kept, or infinity.
    cap: float
    cost: float

    def __len__(self) -> int:
        return len(self.means)


def sweeps(points: Vectors, means: Floats, trim: Trim, most: int, gain: float, near: Near | None = None) -> Clusters:
    """Up to `most`, until one lowers the cost by less than the share `gain`."""
    weights, before = points.weights, np.inf
    for done in range(most):
        ranks = points.rank(means, near)
        nearest, costs = ranks.centers[0], ranks.squares[0]
        cap = trim.limit(costs, weights)
        if not done:
            labels = np.where(costs <= cap, nearest, -1)
            means, totals = points.averaged(weights * (labels >= 0), nearest, means)
        cost, saved = _cost(costs, weights, cap, trim), points.sweep(ranks, cap, labels, means, totals)
        # θ is found afresh each time, so a point at the edge may go in and out for ever.
        if done and (saved <= gain * cost or (done > 1 and cost >= before)):
            break
        before, near = cost, (means, nearest)
    losses = sums_by(nearest, weights * np.maximum(np.minimum(ranks.squares[1], cap) - costs, 0), len(means))
    used = totals > 0
    labels = np.where(labels >= 0, labels, nearest)
    means, labels = means[used], np.maximum(np.cumsum(used) - 1, 0)[labels]
    costs = points.costs(means, labels)
    cap = trim.limit(costs, weights)
    return Clusters(means, totals[used], losses[used], labels, costs, cap, _cost(costs, weights, cap, trim))


def _cost(costs: Floats, weights: Floats, cap: float, trim: Trim) -> float:
    """The trimmed cost, without a sort: z units of weight pay θ, and have it back."""
    return max(0.0, float(weights @ np.minimum(costs, cap)) - (trim.z * cap if trim.z else 0))
