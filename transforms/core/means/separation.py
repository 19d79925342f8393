"""Whether clusters lie so far apart that no search would place a center elsewhere."""

from __future__ import annotations

import numpy as np

from transforms.core.metrics import METRICS
from transforms.core.points import Array, Floats, Ints, sums_by
from transforms.core.trimming import kept_weights

#: Sharing a cluster out among several neighbours can cost less than merging it with one, so Ward's cost is discounted.
_DISCOUNT = 0.5


def well_separated(means: Array, labels: Ints, costs: Floats, weights: Floats, z: float) -> bool:
    """Whether giving up any center costs more than a spare one could save, in the costliest cluster and the outliers.

    Without its center, a cluster must merge with another, or be left out. Leaving a point out is charged a price, which
    may be any from θ on. The least is taken at which leaving a whole cluster out cannot pay.

    A few far points that z has no room for would set that price for all the outliers. So in a second try they are
    outliers too, whose whole cost a spare center might save.
    """
    kept, far_cost, squares = kept_weights(costs, weights, z), 0.0, METRICS["euclidean"].pairwise(means, means) ** 2
    np.fill_diagonal(squares, np.inf)
    for _ in range(2):
        sizes, totals = sums_by(labels, kept, len(means)), sums_by(labels, kept * costs, len(means))
        if len(means) < 2 or sizes.min() <= z:
            return False
        least_price = ((totals + totals.max()) / (sizes - z)).max()
        saving = totals.max() + z * max(least_price, costs[kept > 0].max()) + far_cost
        if _DISCOUNT * (squares / np.add.outer(1 / sizes, 1 / sizes)).min() > saving:
            return True
        far = kept * (costs > least_price)
        kept, z, far_cost = kept - far, z + far.sum(), far @ costs
    return False
