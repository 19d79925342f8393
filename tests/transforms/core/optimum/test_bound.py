import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import transforms as t
from tests.support import blobs, fit, optimum, refusal, run, write_parquet
from transforms.core.metrics import METRICS
from transforms.core.optimum.pricing import Relaxation, lower_bound
from transforms.estimator import KMeansOutliers


def small(seed):
    """Ties, duplicates and whole weights, some of them 0."""
    rng = np.random.default_rng(seed)
    points, weights = rng.integers(5, size=(13, 2)) * 10.0 ** rng.integers(-3, 4), rng.integers(0, 4, 13) * 1.0
    weights[:4] += 1
    return points, weights, int(rng.integers(1, 4)), int(rng.integers(0, 4))


@pytest.mark.parametrize("seed", range(24))
def test_the_bound_is_never_above_the_optimum(seed):
    points, weights, k, z = small(seed)
    metric, power = ("euclidean", "manhattan", "chebyshev")[seed % 3], 1 + seed // 3 % 2
    costs = cdist(points, points, metric.replace("manhattan", "cityblock")) ** power
    poor = {"solver": lambda problem: [0], "refine_rounds": 0} if seed % 4 == 0 else {"refine_rounds": 1}
    settings = {"k": k, "z": z, "metric": metric, "objective": ("kmedian", "kmeans")[power - 1], "partitions": 3}
    summary, best = fit(points, weights, certify=True, **settings, **poor)[0].summary, optimum(costs, k, z, weights)
    assert 0.7 * best <= summary["lower_bound"] <= best
    assert summary["gap"] == pytest.approx(1 - summary["lower_bound"] / summary["cost"] if summary["cost"] else 0)


@pytest.mark.parametrize("seed", range(40))
def test_any_prices_give_a_true_bound(seed):
    points, weights, k, z = small(seed)
    costs, relaxation = cdist(points, points) ** 2, Relaxation(points, weights, METRICS["euclidean"], 2)
    multipliers = np.random.default_rng(seed).random(13) * np.quantile(costs, 0.3)
    reduced_costs = np.concatenate(
        [relaxation.reduced_costs(cell, multipliers)[0] for cell in relaxation.cells(np.arange(13))]
    )
    assert lower_bound(multipliers, weights, z, np.sort(reduced_costs)[-k:]) <= optimum(costs, k, z, weights)


@pytest.mark.parametrize("power", [1, 2])
def test_skipping_pairs_changes_no_profit(power):
    points, rng = blobs(1500, 6, 20)[0], np.random.default_rng(0)
    weights, multipliers = rng.random(1500), rng.random(1500) * 9
    relaxation, expected = Relaxation(points, weights, METRICS["euclidean"], power), cdist(points, points) ** power
    expected, pairs = np.maximum(multipliers - expected, 0) @ weights, 0
    for cell in relaxation.cells(np.arange(1500)):
        reduced_costs, measured = relaxation.reduced_costs(cell, multipliers)
        assert (reduced_costs >= expected[cell.rows]).all() and reduced_costs == pytest.approx(
            expected[cell.rows], 1e-3
        )
        pairs += measured
    assert pairs < 1500**2 / 2


def test_the_bound_comes_near_the_linear_relaxation():
    n, k, z = 40, 4, 3
    costs = cdist(*[np.random.default_rng(0).normal(size=(n, 12))] * 2) ** 2
    # The variables are x_ij, y_j and each point's share as an outlier.
    served = np.hstack([np.kron(np.eye(n), np.ones(n)), np.zeros((n, n)), np.eye(n)])
    opened = np.hstack([np.eye(n * n), -np.tile(np.eye(n), (n, 1)), np.zeros((n * n, n))])
    counts = np.hstack([np.zeros((2, n * n)), np.kron(np.eye(2), np.ones(n))])
    limits = [*np.zeros(n * n), k, z]
    best = linprog([*costs.ravel(), *np.zeros(2 * n)], np.vstack([opened, counts]), limits, served, np.ones(n)).fun
    summary = fit(np.arange(n), k=k, z=z, metric=t.Precomputed(np.sqrt(costs)), certify=True)[0].summary
    assert 0.995 * best <= summary["lower_bound"] <= best


@pytest.mark.parametrize("seed", range(6))
def test_it_holds_without_the_triangle_inequality(seed):
    matrix = np.random.default_rng(seed).integers(1, 30, (20, 20)) ** 2.0
    matrix = (matrix + matrix.T) * (1 - np.eye(20))
    metric = t.Precomputed(matrix) if seed % 2 else lambda a, b: matrix[a, b]
    summary = fit(list(range(20)), k=3, z=2, metric=metric, certify=True, refine_rounds=1)[0].summary
    assert 0 < summary["lower_bound"] <= optimum(matrix**2, 3, 2)


def test_it_holds_for_strings_and_sets():
    words = ["".join(word) for word in np.random.default_rng(0).choice(list("abc"), (16, 4))] + ["aaaa"] * 3
    edits = np.array([[Levenshtein.distance(a, b) for a in words] for b in words], float)
    shared = np.array([[len({*a} ^ {*b}) / len({*a, *b}) for a in words] for b in words])
    for metric, points, matrix in (("levenshtein", words, edits), ("jaccard", list(map(set, words)), shared)):
        bound = KMeansOutliers(2, n_outliers=1, metric=metric, certify=True).fit(points).lower_bound_
        assert 0.8 * optimum(matrix**2, 2, 1) <= bound <= optimum(matrix**2, 2, 1)


def test_for_means_it_is_below_the_best_means():
    points = np.array([[0.0], [2], [10], [12]])
    fitted = KMeansOutliers(2, centers="means", certify=True).fit(points)
    assert fitted.inertia_ == 4 and 3.99 < fitted.lower_bound_ <= 4


def test_cheaper_centers_that_the_search_finds_are_used():
    points, poor = blobs(600, 5, 6)[0], {"k": 5, "z": 6, "solver": lambda problem: range(5), "refine_rounds": 0}
    summary = fit(points, certify=True, **poor)[0].summary
    assert summary["cost"] < fit(points, **poor)[0].summary["cost"] and summary["gap"] < 0.001


def test_the_command_says_it_and_workers_do_not_change_it(tmp_path, data, capsys):
    flags = {"input": data, "k": 4, "z": 30, "certify": "true", "partitions": 3}
    one, three = (run(tmp_path / str(n), direct_num_workers=n, **flags) for n in (1, 3))
    assert one.files == three.files and one.summary["gap"] < 0.001
    for text in (capsys.readouterr().out, one.files["report.html"].decode()):
        assert "No choice of 4 rows as centers that leaves out 30 rows costs less than" in text


def test_too_large_an_input_is_refused_before_the_job_starts(tmp_path, capsys):
    path = write_parquet(tmp_path / "large.parquet", np.zeros((300_001, 1)))
    assert "at most 300,000 rows" in refusal(capsys, input=path, output=tmp_path / "out", k=2, certify="true")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["float32 cosine", "sparse offset"])
def test_rounding_does_not_lift_the_bound_above_the_optimum(kind, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(3, 8)).repeat(4, axis=0) + rng.normal(0, 1e-4 if "cosine" in kind else 0.1, (12, 8))
    if kind == "float32 cosine":
        given, metric = points.astype(np.float32), "cosine"
        points = given / np.linalg.norm(given.astype(float), axis=1, keepdims=True)
    else:
        points[:, 0] += 1e6
        given, metric = sparse.csr_array(points), "euclidean"
    best = optimum(cdist(points, points, "sqeuclidean"), 3, 0)
    assert 0.9 * best < KMeansOutliers(3, metric=metric, certify=True).fit(given).lower_bound_ <= best


def test_the_bound_is_not_above_the_cost_of_earlier_centers_that_stay():
    means = KMeansOutliers(2).fit([[0.0, 0.0], [50.0, 0.0]]).model_
    fitted = KMeansOutliers(init=means, certify=True).fit([[-1.0, 0.0], [1.0, 0.0], [49.0, 0.0], [51.0, 0.0]])
    assert fitted.lower_bound_ <= fitted.inertia_ == 4
