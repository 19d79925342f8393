import numpy as np

from transforms.core.present import fullness, sums_of_present


def test_sums_leave_out_the_missing_values_and_the_rows_without_weight():
    rng = np.random.default_rng(0)
    rows, weights, labels = rng.normal(size=(200, 5)), rng.integers(3, size=200) / 2, rng.integers(3, size=200)
    rows[rng.random(rows.shape) < 0.2], rows[weights == 0, 0] = np.nan, 1e300
    origins = rng.normal(size=(3, 5))
    found = sums_of_present(rows, weights, labels, origins)
    for label in range(3):
        own = (labels == label) & (weights > 0)
        offsets = np.ma.masked_invalid(rows[own] - origins[label])
        expected = [(weights[own, None] * offsets**power).sum(axis=0) for power in range(3)]
        np.testing.assert_allclose(found[:, label], expected)
    np.testing.assert_array_equal(fullness(rows), np.isfinite(rows).mean(axis=1))
