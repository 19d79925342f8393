"""The default plan, from rows to labels, without Beam."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.support import blobs, fit, partitions, trimmed
from transforms import Plan
from transforms.core import local
from transforms.core.coreset import budget, pulls, rounds
from transforms.core.coreset.strays import Strays
from transforms.core.partitions.partition import Census
from transforms.core.points import WeightedPoints
from transforms.core.refine.passes import FAN_IN, merge_levels
from transforms.core.sampling import subsample


def cost_at(points, centers, z, power=2):
    return trimmed(cdist(points, np.array(centers)).min(axis=1) ** power, z)


@pytest.mark.parametrize("noise", [0, 200, 2000])
@pytest.mark.parametrize("order", ["as made", "sorted"])
@pytest.mark.parametrize("settings", [{"centers": "means"}, {"variant": "basic"}, {"objective": "kmedian"}], ids=str)
def test_finds_planted_clusters(noise, order, settings):
    points, planted = blobs(20_000, 6, noise, width=2)
    points = points[np.argsort(points[:, 0])] if order == "sorted" else points
    fitted, labels = fit(points, k=6, z=noise, coreset_size=400, partitions=7, **settings)
    power = 1 if "objective" in settings else 2
    assert fitted.summary["cost"] == pytest.approx(cost_at(points, fitted.model.centers, noise, power))
    assert fitted.summary["cost"] <= 1.01 * cost_at(points, planted, noise, power)
    np.testing.assert_array_equal(labels == -1, np.linalg.norm(points, axis=1) > 2000)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_far_cluster_is_not_taken_for_noise(seed):
    points, _ = blobs(60_000, 3, 100, seed=seed)
    points[:150] = 1000 + np.random.default_rng(seed).normal(size=(150, 3))
    labels = fit(points, k=4, z=100, seed=seed)[1]
    assert len(set(labels[:150])) == 1 and labels[0] >= 0 and labels[0] not in labels[150:]


def test_wide_points_are_clustered_from_a_sample_of_the_pulls(monkeypatch):
    monkeypatch.setattr(pulls, "_PULL_VALUES", 1)
    points, planted = blobs(12_000, 5, 120, width=80)
    fitted, _ = fit(points.astype(np.float32), k=5, z=120, centers="means", partitions=40, coreset_size=200)
    assert fitted.summary["cost"] <= 1.001 * cost_at(points, planted, 120)


@pytest.mark.parametrize("listed", [1 << 16, 1])
@pytest.mark.parametrize("z", [0, 1, 777, 4000])
def test_exactly_z_are_outliers_among_ties(z, listed, monkeypatch):
    monkeypatch.setattr("transforms.core.labels.boundary.LISTED", listed)
    points = np.random.default_rng(0).integers(4, size=(9000, 2)).astype(float)
    fitted, labels = fit(points, k=2, z=z, partitions=5)
    distance = cdist(points, fitted.model.centers).min(axis=1)
    assert set(np.flatnonzero(labels == -1)) == set(np.argsort(distance, kind="stable")[len(points) - z :])
    assert fitted.summary["cost"] == pytest.approx(trimmed(distance**2, z))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("scale", ["none", "standard", "robust"])
def test_weighted_equals_repeated(seed, scale):
    rng = np.random.default_rng(seed)
    points, times = rng.standard_t(2, (25, 2)), rng.integers(0, 4, 25)
    once, _ = fit(points, times.astype(float), k=3, z=4, scale=scale)
    often, _ = fit(np.repeat(points, times, axis=0), k=3, z=4, scale=scale)
    assert once.summary["cost"] == pytest.approx(often.summary["cost"])


@pytest.mark.parametrize("scale", ["standard", "robust"])
def test_scaling_matches_numpy(scale):
    points = np.random.default_rng(0).normal(1e9, [1, 50, 0], (1001, 3))
    scaler = fit(points, k=2, scale=scale, partitions=3)[0].model._scaler
    low, middle, high = np.quantile(points, [0.25, 0.5, 0.75], axis=0)
    shift, spread = (points.mean(axis=0), points.std(axis=0)) if scale == "standard" else (middle, high - low)
    np.testing.assert_allclose(scaler.shift, shift, rtol=1e-14)
    np.testing.assert_allclose(scaler.spread, [*spread[:2], 1], rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("metric", "name"), [("euclidean", "euclidean"), ("manhattan", "cityblock")])
def test_refinement_never_raises_the_cost(seed, metric, name):
    points = np.random.default_rng(seed).standard_t(3, (1500, 3))
    found = [fit(points, k=5, z=30, metric=metric, coreset_size=40, refine_rounds=n, seed=seed)[0] for n in (0, 2, 6)]
    costs = [trimmed(cdist(points, each.model.centers, name).min(axis=1) ** 2, 30) for each in found]
    assert costs[0] >= costs[1] and costs[0] > costs[2]
    assert all(before >= after for before, after in pairwise(found[2].summary["refinement_costs"]))


def test_fewer_distinct_points_than_k():
    fitted, labels = fit(np.repeat([[0.0], [5]], 3000, axis=0), k=4, z=2)
    assert fitted.summary["cost"] == 0 and fitted.model.centers == ([0], [5]) and (labels == -1).sum() == 2


def test_huge_sentinels_cost_no_accuracy():
    points, planted = blobs(8000, 3)
    points[:5] = 1e300
    fitted, labels = fit(points, k=3, z=5, centers="means")
    assert np.flatnonzero(labels == -1).tolist() == [0, 1, 2, 3, 4]
    assert fitted.summary["cost"] == pytest.approx(cost_at(points[5:], planted, 0), rel=2e-3)


def test_the_input_is_not_changed():
    points = blobs(5000, 3, 10)[0]
    before = points.copy()
    fit(points, k=3, z=10, scale="standard", metric="cosine")
    np.testing.assert_array_equal(points, before)


def test_thousands_of_partitions_keep_to_the_budget():
    points, plan = blobs(30_000, 3, 300)[0], Plan(k=3, z="1%", coreset_size=100, partitions=2000)
    coreset = local.build_coreset(local.seeded(partitions(points, plan), plan), plan)
    assert len(coreset) <= 100 and coreset.first_size <= 16 * 100
    assert coreset.weights.sum() == pytest.approx(30_000)


@pytest.mark.parametrize("z", ["0.1%", "10%"])
def test_the_plan_for_a_billion_points(z):
    """The figures of docs/scale.md."""
    plan, n = Plan(k=50, z=z), 10**9
    assert rounds.partition_count(plan, n, 64) == 4000
    assert plan.budget == 2000
    assert merge_levels(4000) == 1 and 4000 / FAN_IN <= FAN_IN
    assert budget.BudgetConstruction(plan)._first_quota(250_000, Census(n, n, 0, None)) == 128


@pytest.mark.parametrize("seed", range(5))
def test_far_strays_take_no_weight_from_near_ones(seed):
    rng = np.random.default_rng(seed)
    distance = np.concatenate([rng.uniform(5, 30, 3000), rng.uniform(300, 700, 2000)])
    points = WeightedPoints(distance[:, None], np.ones(5000), np.arange(5000))
    strays = Strays.sample(points, np.arange(5000), distance, 128, rng).thinned(40, rng)
    assert len(strays.points) <= 40
    assert strays.points.weights[strays.distance > 100].sum() == pytest.approx(2000)
    assert strays.points.weights.sum() == pytest.approx(5000)


def test_a_subsample_keeps_the_total_and_its_heavy_points():
    weights = np.concatenate([[1e6], np.ones(999)])
    chosen, new = subsample(weights, weights, 20, np.random.default_rng(0))
    assert len(chosen) == 20 and (chosen[0], new[0]) == (0, 1e6) and new.sum() == pytest.approx(weights.sum())


def test_a_sweep_never_rises_and_suggests_the_planted_k():
    points, planted = blobs(9000, 5, 90)
    fitted, _ = fit(points, z="1%", sweep_k=range(2, 11), sweep_z=["0.1%", "1%", "5%"])
    sweep = fitted.summary["sweep"]
    costs = np.array(sweep["cost"])
    assert (np.diff(costs, axis=0) <= 0).all() and (np.diff(costs, axis=1) <= 0).all()
    assert sweep["suggested_k"] == fitted.summary["k"] == 5
    assert costs[1, 3] == pytest.approx(cost_at(points, planted, 90), rel=0.1)
