import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.support import blobs, fit, trimmed


@pytest.mark.parametrize("listed", [1 << 16, 1])
@pytest.mark.parametrize("z", [0, 1, 777, 4000])
def test_exactly_z_are_outliers_among_ties(z, listed, monkeypatch):
    monkeypatch.setattr("transforms.core.labels.boundary.LISTED", listed)
    points = np.random.default_rng(0).integers(4, size=(9000, 2)).astype(float)
    fitted, labels = fit(points, k=2, z=z, partitions=5)
    distance = cdist(points, fitted.model.centers).min(axis=1)
    assert set(np.flatnonzero(labels == -1)) == set(np.argsort(distance, kind="stable")[len(points) - z :])
    assert fitted.summary["cost"] == pytest.approx(trimmed(distance**2, z))


def test_a_percentage_of_fractional_weights_is_not_rounded_away():
    points = blobs(300, 3, 3)[0]
    labels = fit(points, np.full(300, 1 / 300), k=3, z="1%")[1]
    assert np.flatnonzero(labels == -1).tolist() == [297, 298, 299]
