import numpy as np
import pytest

from tests.support import blobs, cost_at, fit


def test_a_sweep_never_rises_and_suggests_the_planted_k():
    points, planted = blobs(9000, 5, 90)
    fitted, _ = fit(points, z="1%", sweep_k=range(2, 11), sweep_z=["0.1%", "1%", "5%"])
    sweep = fitted.summary["sweep"]
    costs = np.array(sweep["cost"])
    assert (np.diff(costs, axis=0) <= 0).all() and (np.diff(costs, axis=1) <= 0).all()
    assert sweep["suggested_k"] == fitted.summary["k"] == 5
    assert costs[1, 3] == pytest.approx(cost_at(points, planted, 90), rel=0.1)
