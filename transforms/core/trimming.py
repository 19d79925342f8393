"""Leaving out z units of weight: the weight that a user's z stands for, and the cost of points in memory without it."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from transforms.core.errors import InputError
from transforms.core.points import Array, Floats, Ints

AUTO = "auto"
#: The largest share of the weight that z="auto" leaves out.
MOST_AUTO = 0.2


@functools.lru_cache(maxsize=256)
def _amount(text: str) -> Fraction:
    try:
        return Fraction(text.removesuffix("%").strip())
    except (ValueError, ZeroDivisionError):
        return Fraction(-1)


def outlier_weight(z: float | str, total_weight: float, whole: bool = True) -> float:
    """The weight that `z` stands for. A percentage is worked out in exact fractions, so 29% of 100 is 29.

    It is rounded down where all weights are `whole` numbers, and so count rows. "auto" stands for its most.
    """
    text = f"{MOST_AUTO:.0%}" if z == AUTO else str(z).strip()
    amount = _amount(text)
    if not 0 <= amount < (100 if text.endswith("%") else 10**300):
        raise InputError(f"`z` must be a count such as 50, a percentage below 100 such as 1%, or auto, not {z!r}.")
    if not text.endswith("%"):
        return float(amount)
    share = amount / 100 * Fraction(total_weight)
    return float(math.floor(share) if whole else share)


def kept_weights(costs: Array, weights: Floats, z: float) -> Floats:
    """The paper's ŵ: `weights`, less z units taken from the costliest points. Of equals, the later goes first."""
    if z <= 0:
        return weights
    order, kept = _costliest_first(costs, weights, z), weights.astype(np.float64)
    beyond = np.cumsum(weights[order]) - z
    # Rounding must not leave a sliver of a very far point in the cost.
    kept[order] = np.where(beyond > 1e-12 * z, np.minimum(beyond, weights[order]), 0)
    return kept


def _costliest_first(costs: Array, weights: Floats, z: float) -> Ints:
    """Enough of the points to weigh more than z, or all."""
    most = int(min(len(costs), 2 * z * len(costs) / (weights.sum() or 1))) + 100
    while 2 * most < len(costs):
        far = np.flatnonzero(costs >= np.partition(costs, -most)[-most])
        if weights[far].sum() > 1.01 * z:
            return far[np.argsort(costs[far], kind="stable")[::-1]]
        most *= 3  # In a sample, the far points are the light ones.
    return np.argsort(costs, kind="stable")[::-1]


def trimmed_cost(costs: Array, weights: Floats, z: float) -> float:
    return float(kept_weights(costs, weights, z) @ costs)


def threshold(costs: Array, weights: Floats, z: float) -> float:
    """θ: the largest cost that is kept."""
    return float(costs[kept_weights(costs, weights, z) > 0].max(initial=0))


def trim_end(weights: Floats, z: float) -> tuple[int, float]:
    """Trims z from the end of `weights`. Returns the last entry that keeps some weight, and the weight it loses."""
    gone = np.concatenate([[0], np.cumsum(weights[::-1])])
    whole = min(int(np.searchsorted(gone[1:], z * (1 + 1e-12), side="right")), len(weights) - 1)
    return len(weights) - 1 - whole, max(0.0, z - float(gone[whole]))


def cap_at(costs: Array, weights: Floats, z: float) -> float:
    """θ, or infinity where nothing is left out."""
    return threshold(costs, weights, z) if z > 0 else np.inf


@dataclass(frozen=True)
class Trim:
    """What a search may leave out: `z` units of weight for nothing, and any other point at the price `cap`."""

    z: float = 0.0
    cap: float = np.inf

    def limit(self, costs: Array, weights: Floats) -> float:
        """θ: the cost beyond which a point is left out."""
        return min(self.cap, cap_at(costs, weights, self.z))

    def kept(self, costs: Array, weights: Floats) -> Floats:
        """The weight with which each point counts in its center."""
        return kept_weights(costs, weights, self.z) * (costs <= self.cap)

    def cost(self, costs: Array, weights: Floats) -> float:
        return trimmed_cost(np.minimum(costs, self.cap), weights, self.z)
