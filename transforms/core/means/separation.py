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
    """
    kept = kept_weights(costs, weights, z)
    sizes, totals = sums_by(labels, kept, len(means)), sums_by(labels, kept * costs, len(means))
    if len(means) < 2 or sizes.min() <= z:
        return False
    price = max(costs[kept > 0].max(), ((totals + totals.max()) / (sizes - z)).max())
    merging = METRICS["euclidean"].pairwise(means, means) ** 2 / np.add.outer(1 / sizes, 1 / sizes)
    np.fill_diagonal(merging, np.inf)
    return bool(_DISCOUNT * merging.min() > totals.max() + z * price)
