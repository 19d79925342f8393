from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.support import fit, trimmed


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("metric", "name"), [("euclidean", "euclidean"), ("manhattan", "cityblock")])
def test_refinement_never_raises_the_cost(seed, metric, name):
    points = np.random.default_rng(seed).standard_t(3, (1500, 3))
    found = [fit(points, k=5, z=30, metric=metric, coreset_size=40, refine_rounds=n, seed=seed)[0] for n in (0, 2, 6)]
    costs = [trimmed(cdist(points, each.model.centers, name).min(axis=1) ** 2, 30) for each in found]
    assert costs[0] >= costs[1] and costs[0] > costs[2]
    assert all(before >= after for before, after in pairwise(found[2].summary["refinement_costs"]))
