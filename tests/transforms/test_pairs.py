"""Every pair of settings, on skewed groups with copies and an offset, against answers that are worked out here."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import transforms as t
from tests.support import same_groups
from transforms.estimator import KMeansOutliers

K, FAR = 4, 5
#: A run takes at most one from each line.
CHOICES = [
    [{"metric": "manhattan"}, {"metric": "cosine"}],
    [{"objective": "kmedian"}],
    [{"centers": "means"}],
    [{"scale": "standard"}],
    [{"n_outliers": "auto"}],
    [{"missing": "keep"}, {"missing": "skip"}],
    [{"rows": "sparse"}],
    [{"weights": "fractions"}, {"weights": "zeros"}],
    [{"init": "model"}, {"init": "array"}, {"sweep_k": (2, 3, 4, 5, 6, 8)}],
    [{"sweep_z": (1, "10%")}],
    [{"certify": True}],
    [{"gamma": 0.05}, {"coreset_size": 50}],
    [{"solver": "ls_outlier"}],
    [{"partitions": 3}],
    [{"refine_rounds": 0}],
]
REFUSED = [
    *(({"centers": "means"} | other) for other in ({"metric": "manhattan"}, {"objective": "kmedian"})),
    *(({"missing": "keep"} | other) for other in ({"metric": "cosine"}, {"certify": True}, {"gamma": 0.05})),
    *(({"rows": "sparse"} | other) for other in ({"metric": "manhattan"}, {"scale": "standard"}, {"missing": "keep"})),
]
PAIRS = [a | b for first, second in combinations(CHOICES, 2) for a in first for b in second]


def day(settings, seed):
    """Groups of very unequal size, in which half of the rows are copies, and then the far rows."""
    rng, truth = np.random.default_rng(seed), np.append(np.repeat(np.arange(K), [70, 40, 25, 15]), np.full(FAR, -1))
    points = np.random.default_rng(0).normal(0, 40, (K, 8))[truth] + rng.uniform(-1, 1, (len(truth), 8))
    points[truth < 0] = rng.normal(0, 150, (FAR, 8))
    copies = np.flatnonzero((truth[1:] == truth[:-1]) & (truth[1:] >= 0))[::2]
    points[copies + 1] = points[copies]
    points[:, 0] += 1e8 * (settings.get("metric") != "cosine")
    if "missing" in settings:
        points[np.arange(3, 150, 9), rng.integers(8, size=17)] = np.nan
    fractions, zeros = rng.uniform(0.2, 0.9, len(truth)), (np.arange(len(truth)) % 5 != 4).astype(float)
    weights = {"fractions": fractions, "zeros": zeros}.get(settings.get("weights"), np.ones(len(truth)))
    used = ~np.isnan(points).any(axis=1) | (settings.get("missing") == "keep")
    return SimpleNamespace(points=points, truth=truth, weights=weights, used=used)


def fitted(settings, data, **more):
    own = {name: value for name, value in settings.items() if name not in ("rows", "weights")}
    rows = sparse.csr_array(data.points) if "rows" in settings else data.points
    estimator = KMeansOutliers(**{"n_clusters": K, "n_outliers": data.weights[data.truth < 0].sum(), **own, **more})
    return estimator.fit(rows, sample_weight=data.weights if "weights" in settings else None), rows


def distances(points, centers, settings, spread):
    if settings.get("metric") == "cosine":
        points, centers = ((each - spread[0]) / spread[1] for each in (points, centers))
        points, centers, spread = *(each / np.linalg.norm(each, axis=1)[:, None] for each in (points, centers)), (0, 1)
    power = 1 if settings.get("metric") == "manhattan" else 2
    return (8 * np.nanmean(np.abs((points[:, None] - centers) / spread[1]) ** power, axis=2)) ** (1 / power)


@pytest.mark.parametrize("settings", PAIRS, ids=lambda pair: ",".join(f"{a}={b}" for a, b in pair.items()))
def test_the_answer_is_right_or_the_pair_is_refused(settings):
    data, more = day(settings, seed=1), {}
    if settings in REFUSED:
        with pytest.raises(t.InputError):
            fitted(settings, data)
        return
    groups = [data.points[(data.truth == group) & (data.weights > 0)] for group in range(K)]
    if "init" in settings:
        earlier = fitted(settings, day(settings, seed=2), init=None)[0]
        more["init"] = earlier.model_ if settings["init"] == "model" else earlier.cluster_centers_
    found, rows = fitted(settings, data, **more)
    counted = data.weights > 0
    assert same_groups(found.labels_[counted], np.where(data.used, data.truth, -1)[counted])
    if "init" in settings:
        assert (found.labels_ == earlier.labels_).all()

    scaler, power = found.model_._scaler, 1 if "objective" in settings else 2
    spread = (scaler.shift, scaler.spread) if scaler else (0, 1)
    kept = found.labels_ >= 0
    matrix = distances(data.points[kept], found.cluster_centers_, settings, spread)
    assert (matrix.argmin(axis=1) == found.labels_[kept]).all()
    assert found.inertia_ == pytest.approx(data.weights[kept] @ matrix.min(axis=1) ** power, rel=1e-6)

    best_rows = 0
    for group, members in enumerate(groups):
        own, whole = kept & (data.truth == group), members[~np.isnan(members).any(axis=1)]
        best_rows += (data.weights[own] @ distances(data.points[own], whole, settings, spread) ** power).min()
    rough = "coreset_size" in settings and ("refine_rounds" in settings or settings.get("missing") == "keep")
    assert found.inertia_ <= best_rows * (1.5 if rough else 1.02)
    if "certify" in settings:
        assert 0 < found.lower_bound_ <= min(found.inertia_, best_rows)
    if "sweep_k" in settings and "sweep_z" not in settings:
        assert found.sweep_["suggested_k"] == K
    assert (found.predict(rows) == found.labels_)[counted].all()
