import numpy as np
import pytest

from tests.support import fit


def at_own_means(points, weights, labels, metric):
    if metric == "cosine":
        points = points / np.linalg.norm(points, axis=1, keepdims=True)
    cost = 0
    for own in (labels == cluster for cluster in range(labels.max() + 1)):
        mean = np.average(points[own], axis=0, weights=weights[own])
        mean /= np.linalg.norm(mean) if metric == "cosine" else 1
        cost += weights[own] @ ((points[own] - mean) ** 2).sum(axis=1)
    return cost


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize(
    ("n", "width", "k", "error"),
    [(300, 30, 3, 1e-9), (20_000, 30, 3, 0.02), (20_000, 2, 3, 0.02), (12_000, 30, 200, 0.02)],
)
def test_without_refinement_the_cost_with_means_is_estimated_even_on_sorted_rows(metric, n, width, k, error):
    rng = np.random.default_rng(0)
    points, weights = rng.normal(1, 1, (n, width)), rng.integers(1, 4, n).astype(float)
    points = points[np.argsort(points[:, 0])]
    fitted, labels = fit(points, weights, k=k, metric=metric, refine_rounds=0, partitions=6, coreset_size=1000)
    assert fitted.summary["cost_with_means"] == pytest.approx(at_own_means(points, weights, labels, metric), rel=error)
