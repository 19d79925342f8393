import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.utils.estimator_checks import parametrize_with_checks

from tests.support import blobs, trimmed
from transforms.estimator import KMeansOutliers


@parametrize_with_checks([KMeansOutliers(2), KMeansOutliers(2, centers="means")])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_data_frame_of_vectors():
    points = blobs(9000, 3, 20)[0]
    frame = pd.DataFrame(points, columns=list("abc"))
    fitted = KMeansOutliers(3, n_outliers=20).fit(frame)
    distances = cdist(points, fitted.cluster_centers_)
    np.testing.assert_array_equal(points[fitted.medoid_indices_], fitted.cluster_centers_)
    np.testing.assert_array_equal(fitted.labels_, [*distances.argmin(axis=1)[:-20], *[-1] * 20])
    np.testing.assert_array_equal(fitted.predict(frame), fitted.labels_)
    np.testing.assert_allclose(fitted.transform(frame), distances)
    assert fitted.inertia_ == pytest.approx(trimmed(distances.min(axis=1) ** 2, 20)) == -fitted.score(frame)
    assert list(fitted.feature_names_in_) == list("abc")


WORDS = ["cat", "cot", "cat", "house", "horse", "house", "hippopotamus"]
LINE = np.array([[1.0], [0], [2], [51], [50], [52], [999]])


@pytest.mark.parametrize(
    ("metric", "X"),
    [
        ("levenshtein", WORDS),
        ("levenshtein", pd.Series(WORDS, index=range(5, 12))),
        ("levenshtein", pd.DataFrame({"word": WORDS})),
        ("jaccard", [set(word) for word in [*WORDS[:6], "zip"]]),
        ("jaccard", np.eye(3)[[0, 0, 0, 1, 1, 1, 2]]),
        ("gower", pd.DataFrame({"size": LINE[:, 0], "kind": list("aaabbbc")})),
        ("precomputed", cdist(LINE, LINE)),
        (lambda a, b: abs(a - b).sum(), LINE),
    ],
)
def test_other_metrics(metric, X):
    fitted = KMeansOutliers(2, n_outliers=1, metric=metric).fit(X)
    assert fitted.labels_.tolist() == fitted.predict(X).tolist() == [0, 0, 0, 1, 1, 1, -1]
    assert fitted.transform(X)[fitted.medoid_indices_, [0, 1]].tolist() == [0, 0]
    assert len(fitted.cluster_centers_) == 2


def test_sample_weight_moves_the_center():
    assert KMeansOutliers(1).fit(LINE[:3], sample_weight=[1, 1, 9]).medoid_indices_.tolist() == [2]
