import numpy as np
import pytest

from transforms.core.sampling import spread_sample, subsample


def test_a_subsample_keeps_the_total_and_its_heavy_points():
    weights = np.concatenate([[1e6], np.ones(999)])
    chosen, new = subsample(weights, weights, 20, np.random.default_rng(0))
    assert len(chosen) == 20 and (chosen[0], new[0]) == (0, 1e6) and new.sum() == pytest.approx(weights.sum())


@pytest.mark.parametrize(("count", "size"), [(10, 10), (10, 4), (101, 7)])
def test_a_spread_sample_has_one_position_of_each_stretch_and_can_have_any(count, size):
    rng = np.random.default_rng(0)
    samples = np.array([spread_sample(count, size, rng) for _ in range(500)])
    assert (np.diff(samples) > 0).all() and set(samples.ravel()) == set(range(count))
    assert np.abs(samples - (np.arange(size) + 0.5) * count / size).max() <= count / size / 2 + 1
