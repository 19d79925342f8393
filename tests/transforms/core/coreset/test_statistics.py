import numpy as np
import pytest

from tests.support import blobs, cost_at, fit
from transforms.core.coreset.statistics import ColumnStats
from transforms.core.metrics.base import LARGEST
from transforms.core.scaling import rescaled


@pytest.mark.parametrize("scale", ["standard", "robust"])
def test_scaling_matches_numpy(scale):
    points = np.random.default_rng(0).normal(1e9, [1, 50, 0], (1001, 3))
    scaler = fit(points, k=2, scale=scale, partitions=3)[0].model.scaler
    low, middle, high = np.quantile(points, [0.25, 0.5, 0.75], axis=0)
    shift, spread = (points.mean(axis=0), points.std(axis=0)) if scale == "standard" else (middle, high - low)
    np.testing.assert_allclose(scaler.shift, shift, rtol=1e-14)
    np.testing.assert_allclose(scaler.spread, [*spread[:2], 1], rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 1), (63, 3), (64, 16), (1000, 13), (130, 300)])
def test_weighted_statistics_and_scaled_values_match_numpy(shape, dtype):
    rng = np.random.default_rng(0)
    values, weights = rng.lognormal(3, 2, shape).astype(dtype), rng.uniform(1, 5, shape[0])
    stats, exact = ColumnStats.of(values, weights, quantiles=False), values.astype(np.float64)
    mean = np.average(exact, axis=0, weights=weights)
    np.testing.assert_allclose([stats.mean, stats.squares + 1], [mean, weights @ (exact - mean) ** 2 + 1], rtol=1e-12)
    np.testing.assert_array_equal([stats.low, stats.high], [exact.min(axis=0), exact.max(axis=0)])
    scaler = stats.scaler("standard")
    np.testing.assert_array_equal(scaler.apply(values), (exact - scaler.shift) / scaler.spread)


def test_a_deviation_is_exact_where_a_few_far_rows_have_nearly_all_the_weight():
    values, weights = np.append(np.zeros(998), [1e9 - 1, 1e9 + 1])[:, None], np.append(np.full(998, 1e-30), [1, 1])
    assert ColumnStats.of(values, weights, quantiles=False).scaler("standard").spread == pytest.approx([1], rel=1e-9)


def test_scaling_clips_what_overflows_and_leaves_missing_values_missing():
    scaled = rescaled(np.array([[1e300, -1e300, np.inf, np.nan]]), np.zeros(4), np.full(4, 1e-100))
    np.testing.assert_array_equal(scaled, [[LARGEST, -LARGEST, np.nan, np.nan]])


def test_huge_sentinels_cost_no_accuracy():
    points, planted = blobs(8000, 3)
    points[:5] = 1e300
    fitted, labels = fit(points, k=3, z=5, centers="means")
    assert np.flatnonzero(labels == -1).tolist() == [0, 1, 2, 3, 4]
    assert fitted.summary["cost"] == pytest.approx(cost_at(points[5:], planted, 0), rel=2e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize("settings", [{"scale": "standard"}, {"scale": "robust"}, {"metric": "gower"}], ids=str)
def test_rounding_is_not_scaled_up_into_a_feature(settings, size, dtype):
    shares = np.random.default_rng(0).random((500, 7)).astype(dtype)
    total = (size * shares / shares.sum(axis=1, keepdims=True)).sum(axis=1)
    assert np.ptp(total) > 0
    points = blobs(500, 3)[0]
    noisy, constant = (fit(np.c_[points, last], k=3, **settings)[0] for last in (total, np.full(500, size)))
    assert noisy.summary["cost"] == pytest.approx(constant.summary["cost"], rel=1e-4)


def test_a_small_real_spread_is_still_scaled():
    points = np.c_[1.7e9 + np.arange(100) % 2, 1e-9 * (np.arange(100) % 2)]
    np.testing.assert_allclose(fit(points, k=2, scale="standard")[0].model.scaler.spread, [0.5, 5e-10])


@pytest.mark.parametrize("size", [1e200, 1e-200, 1e303])
@pytest.mark.parametrize(
    "settings",
    [{}, {"centers": "means"}, {"scale": "standard"}, {"scale": "robust"}, {"metric": "cosine"}, {"metric": "gower"}],
    ids=str,
)
def test_data_that_is_all_huge_or_all_tiny_gets_the_same_clusters(size, settings):
    points = blobs(600, 3, 6)[0]
    usual, extreme = (fit(each, k=3, z=6, partitions=3, **settings) for each in (points, points * size))
    np.testing.assert_array_equal(extreme[1], usual[1])
    np.testing.assert_allclose(np.array(extreme[0].model.centers) / size, usual[0].model.centers, rtol=1e-6)
