"""The cost with z units of weight left out, for points that fit in memory."""

import numpy as np

from transforms.core.points import Array, Floats


def kept_weights(costs: Array, weights: Floats, z: float) -> Floats:
    """The paper's ŵ: `weights`, less z units taken from the costliest points. Of equals, the later goes first."""
    if z <= 0:
        return weights
    order = np.argsort(costs, kind="stable")[::-1]
    kept = np.empty(len(weights))
    beyond = np.cumsum(weights[order]) - z
    # Rounding must not leave a sliver of a very far point in the cost.
    kept[order] = np.where(beyond > 1e-12 * z, np.minimum(beyond, weights[order]), 0)
    return kept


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
    """θ, or infinity where nothing is left out. It sorts only the costliest points."""
    if z <= 0:
        return np.inf
    most = int(2 * z / weights.mean()) + 100
    far = np.argpartition(costs, -most)[-most:] if most < len(costs) else slice(None)
    return threshold(costs[far], weights[far], z) if weights[far].sum() > 1.01 * z else threshold(costs, weights, z)
