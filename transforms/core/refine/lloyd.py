"""Lloyd's steps on points that are all in memory."""

import numpy as np

from transforms.core.coreset.proxies import Coreset
from transforms.core.coreset.pulls import Pull, on_sphere
from transforms.core.plan import Plan
from transforms.core.points import Array, Floats
from transforms.core.trimming import kept_weights

#: The passes over the data take over from there.
_MOST_STEPS = 30


def trimmed_lloyd(coreset: Coreset, centers: Array, z: float, plan: Plan) -> tuple[Floats, float]:
    """Lloyd's steps on the coreset, leaving out z each time. Returns the means and their cost."""
    means = np.array(centers, np.float64)
    means = on_sphere(means, coreset.proxies.points[: len(means)]) if plan.spherical else means
    for step in range(_MOST_STEPS + 1):
        labels, costs = coreset.nearest(means, plan)
        kept = kept_weights(costs, coreset.weights, z)
        cost, pull = (
            float(kept @ costs),
            Pull.of(coreset.sites, kept, labels, means, plan.resolved_metric.allows_missing),
        )
        moved, gain = pull.step(means, plan.spherical)
        if gain <= 1e-9 * cost or step == _MOST_STEPS:
            break
        means = moved
    return means, cost
