from itertools import combinations, product

import numpy as np
import pytest

from tests.support import cost_at, fit


def best_means(points, k, z):
    """By trying every labelling."""
    best = np.inf
    for kept in combinations(points, len(points) - z):
        kept = np.array(kept)
        labels = np.array(list(product(range(k), repeat=len(kept) - 1)))
        chosen = np.pad(labels, ((0, 0), (1, 0)))[:, None] == np.arange(k)[:, None]
        explained = (((chosen @ kept) ** 2).sum(axis=2) / np.maximum(chosen.sum(axis=2), 1)).sum(axis=1)
        best = min(best, (kept**2).sum() - explained.max())
    return best


@pytest.mark.parametrize("seed", range(6))
def test_high_effort_finds_the_best_means(seed):
    points, z = np.random.default_rng(seed).normal(size=(9, 6)), seed % 2
    fitted = fit(points, k=3, z=z, centers="means", effort="high")[0]
    assert fitted.summary["cost"] == pytest.approx(best_means(points, 3, z))
    assert fitted.summary["cost"] == pytest.approx(cost_at(points, fitted.model.centers, z))


def test_far_rows_that_are_better_together_share_a_center():
    points = np.vstack([np.random.default_rng(0).normal(size=(3000, 8)), 1000 * np.eye(8)[:3] + 300 * np.eye(8)[7]])
    together = [points[:-3].mean(axis=0), points[-3:].mean(axis=0)]
    assert fit(points, k=2, centers="means")[0].summary["cost"] <= cost_at(points, together, 0) * (1 + 1e-9)


@pytest.mark.parametrize("settings", [{"centers": "means"}, {"metric": "manhattan"}])
def test_high_effort_mends_what_a_small_coreset_lost(settings):
    points = np.random.default_rng(0).normal(size=(400, 5))
    costs = [
        fit(points, k=5, z=4, coreset_size=12, refine_rounds=0, effort=effort, **settings)[0].summary["cost"]
        for effort in ("normal", "high")
    ]
    assert costs[1] < costs[0] and costs[1] <= fit(points, k=5, z=4, **settings)[0].summary["cost"] * 1.001
