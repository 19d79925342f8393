import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.support import blobs, fit, optimum, trimmed
from transforms import InputError, Plan
from transforms.core.solvers import SOLVERS, swaps
from transforms.core.solvers.problem import Answer, Matrix, Options, Problem
from transforms.core.trimming import trimmed_cost


def instance(seed, n=14):
    rng = np.random.default_rng(seed)
    points, weights = rng.standard_cauchy((n, 2)), rng.integers(1, 5, n).astype(float)
    costs = cdist(points, points) ** (1 + seed % 2)
    matrix = Matrix(lambda rows: costs[rows], n)
    return Problem(weights=weights, k=2 + seed % 3, z=float(seed % 5), rng=rng, _matrix=matrix)


def best(problem):
    return optimum(problem.costs, problem.k, problem.z, problem.weights)


def cost_of(problem, centers):
    return trimmed(problem.costs[centers].min(axis=0), problem.z, problem.weights)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("name", ["local_search", "exact"])
def test_finds_the_optimum(name, seed):
    problem = instance(seed)
    answer = SOLVERS[name].solve(problem, Options())
    assert len(set(answer.centers)) == problem.k
    assert cost_of(problem, answer.centers) == pytest.approx(best(problem), rel=1e-6)
    assert answer.optimal == (name == "exact")


@pytest.mark.parametrize("seed", range(5))
def test_exact_does_not_lean_on_its_starting_solution(seed, monkeypatch):
    poor = Answer(np.arange(instance(seed).k))
    monkeypatch.setattr("transforms.core.solvers.local_search.solve", lambda *_: poor)
    problem = instance(seed)
    assert cost_of(problem, SOLVERS["exact"].solve(problem, Options()).centers) == pytest.approx(best(problem))


def test_exact_claims_nothing_when_time_runs_out():
    answer = SOLVERS["exact"].solve(instance(3, n=150), Options(time_limit=1e-6))
    assert not answer.optimal and not answer.converged and len(answer.centers) == 2


def test_exact_states_its_size_limit():
    with pytest.raises(InputError, match="at most 500"):
        Plan(k=3, solver="exact", coreset_size=501)


@pytest.mark.parametrize("seed", range(15))
def test_ls_outlier_keeps_its_guarantee(seed):
    problem = instance(seed)
    answer = SOLVERS["ls_outlier"].solve(problem, Options(outlier_factor=100))
    assert answer.converged and len(answer.centers) <= problem.k
    assert (answer.left_out >= 0).all() and (answer.left_out <= problem.weights + 1e-9).all()
    assert answer.left_out.sum() >= problem.z - 1e-9
    rest = problem.weights - answer.left_out
    assert rest @ problem.costs[answer.centers].min(axis=0) <= 274 * best(problem)
    capped = SOLVERS["ls_outlier"].solve(instance(seed), Options(outlier_factor=2))
    assert capped.left_out.sum() <= 2 * problem.z + 1e-9


@pytest.mark.parametrize("seed", range(15))
def test_kmeans_out_keeps_its_guarantee(seed):
    """With swaps as large as the solution, a local optimum is within its stopping factor of the optimum."""
    problem, epsilon = instance(seed), 0.5 if seed % 2 else 0.01
    answer = SOLVERS["kmeans_out"].solve(problem, Options(epsilon=epsilon, swap_size=6))
    assert answer.converged and len(answer.centers) == int((1 + epsilon) * problem.k)
    least = optimum(problem.costs, len(answer.centers), problem.z, problem.weights)
    assert cost_of(problem, answer.centers) * (1 - epsilon / problem.k) <= least * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_trimming_equals_sorting_repeated_points(seed):
    rng = np.random.default_rng(seed)
    costs, weights = rng.integers(6, size=30).astype(float), rng.integers(1, 4, 30).astype(float)
    expected = trimmed(costs, seed, weights)
    assert trimmed_cost(costs, weights, seed) == swaps.trim(costs, weights, seed)[0] == expected


def test_bicriteria_solvers_report_what_they_used():
    points = blobs(400, 4, 8)[0]
    more_centers, labels = fit(points, k=4, z=8, solver="kmeans_out", epsilon=0.5)
    assert more_centers.summary["solver"]["centers_used"] == len(set(labels) - {-1}) == 6
    more_outliers, labels = fit(points, k=4, z=8, solver="ls_outlier")
    used = more_outliers.summary["solver"]
    assert 8 < used["outliers_used"] <= 24 and (labels == -1).sum() == 8
    assert used["coreset_cost_as_used"] < used["coreset_cost_at_z"]


def test_a_users_solver_chooses_the_centers():
    points = np.arange(10.0)[:, None]
    assert fit(points, k=2, solver=lambda problem: [0, 1], refine_rounds=0)[0].model.centers == ([0], [1])
    with pytest.raises(InputError, match="from 1 to 2 whole numbers"):
        fit(points, k=2, solver=lambda problem: [0, 1, 2])
