import json
from itertools import permutations

import apache_beam as beam
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import transforms as t
from tests.support import ROOT, blobs, collect, cost_at, fit, fit_model, refusal, run
from transforms.core.labels.inheriting import match
from transforms.core.metrics import METRICS
from transforms.estimator import KMeansOutliers

MONDAY, MEANS = blobs(900, 5, 9)
TUESDAY = np.random.default_rng(1).permutation(MONDAY) + np.random.default_rng(2).normal(0.5, 0.3, MONDAY.shape)


@pytest.mark.parametrize("settings", [{}, {"centers": "means"}, {"metric": "manhattan", "refine_rounds": 2}])
def test_clusters_keep_their_numbers(settings):
    old = fit_model(MONDAY, k=5, z=9, **settings)
    summary = (fitted := fit(TUESDAY, z=9, init=old, seed=3)[0]).summary
    apart = cdist(old.centers, fitted.model.centers, "cityblock" if "metric" in settings else "euclidean")
    assert apart.argmin(axis=1).tolist() == [0, 1, 2, 3, 4]
    assert summary["changes"]["moved"] == pytest.approx(apart.diagonal()) and not summary["changes"]["new_clusters"]
    assert summary["cost"] < summary["changes"]["cost_before"]
    assert summary["cost"] <= 1.01 * fit(TUESDAY, k=5, z=9, **settings)[0].summary["cost"]


def test_a_cluster_that_takes_a_vanished_ones_number_is_called_new():
    old = fit_model(MONDAY, k=5, z=9, centers="means")
    gone = int(old.predict(MEANS[:1])[0])
    today = np.where((old.predict(MONDAY) == gone)[:, None], MONDAY + np.array([130, 0, 0]), MONDAY)
    fitted, labels = fit(today, z=9, init=old)
    assert (labels == old.predict(MONDAY)).all() and fitted.summary["changes"]["new_clusters"] == [gone]


@pytest.mark.parametrize("centers", ["points", "means"])
def test_the_cost_is_never_above_the_old_centers(centers):
    old = fit_model(MONDAY, k=5, z=9, centers=centers)
    fitted = fit(MONDAY, z=9, init=old, solver=lambda problem: [0, 1], refine_rounds=0)[0]
    assert fitted.summary["cost"] <= cost_at(MONDAY, old.centers, 9) * (1 + 1e-12)
    assert fitted.model.centers == old.centers


def test_numbers_stay_where_there_are_fewer_distinct_points_than_centers():
    old = fit_model(["aaaa", "bbbb", "cccc"], k=3, metric="levenshtein")
    assert fit(["cccx"] * 3 + ["aaax"], init=old)[0].model.centers == ("aaax", "bbbb", "cccx")


@pytest.mark.parametrize("seed", range(5))
def test_the_matching_is_a_best_one(seed, monkeypatch):
    old, new = np.random.default_rng(seed).normal(size=(2, 6, 2))
    costs = cdist(old, new) ** 1.01
    best = min(costs[range(6), order].sum() for order in permutations(range(6)))
    assert costs[range(6), match(old, new, METRICS["euclidean"], 0)].sum() == pytest.approx(best)
    monkeypatch.setattr("transforms.core.labels.inheriting._MOST_MATCHED", 1)
    assert sorted(match(old, new, METRICS["euclidean"], 0)) == [*range(6)]


@pytest.fixture
def monday(tmp_path):
    for name, points in (("monday", MONDAY), ("tuesday", TUESDAY)):
        frame = pd.DataFrame(points * [1, 100, 1], columns=list("abc"))
        (frame if name == "monday" else frame[list("cab")].assign(extra=frame["a"])).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    return run(tmp_path / "out", input=tmp_path / "monday.csv", k=5, z=9, scale="robust", centers="means")


def test_the_command_takes_columns_and_scaling_from_the_model_and_says_what_changed(tmp_path, monday, capsys):
    before, sizes = json.loads(monday.files["model.json"]), monday.summary["cluster_sizes"]
    found = run(monday.folder, "--overwrite", input=tmp_path / "tuesday.csv", z=9, init=monday.folder / "model.json")
    after = json.loads(found.files["model.json"])
    assert (after["input"], after["scaling"]) == (before["input"], before["scaling"])
    assert found.summary["changes"]["sizes_before"] == sizes == found.summary["cluster_sizes"]
    assert "No cluster is new" in capsys.readouterr().out and b"rows at the fit" in found.files["report.html"]


def test_a_flag_that_contradicts_the_model_is_an_error(tmp_path, monday, capsys):
    flags = {"input": tmp_path / "tuesday.csv", "output": tmp_path / "no", "init": monday.folder / "model.json"}
    wrong = {"k": 4, "metric": "cosine", "scale": "none", "columns": "a,b,extra", "exclude_columns": "a"}
    for name, value in {**wrong, "objective": "kmedian", "sweep_k": "2..4"}.items():
        assert f"--{name}" in refusal(capsys, **flags, **{name: value})


def test_the_transform_and_the_estimator_keep_numbers_too():
    first = KMeansOutliers(5, n_outliers=9).fit(pd.DataFrame(MONDAY, columns=list("abc")))
    today = pd.DataFrame(TUESDAY, columns=list("abc"))
    second = KMeansOutliers(n_outliers=9, init=first.model_).fit(today[list("cba")])
    plan = t.Plan(z=9, init=first.model_)
    (model,) = collect(lambda p: (p | beam.Create([today[list("bca")]]) | t.KMeansWithOutliers(plan)).model)
    for centers in (second.model_.centers, model.centers):
        assert cdist(first.model_.centers, centers).argmin(axis=1).tolist() == [0, 1, 2, 3, 4]
    assert second.changes_["sizes_before"] == np.bincount(first.labels_ + 1)[1:].tolist()


def test_a_model_of_version_1_knows_no_sizes():
    old = t.Model.from_json(next((ROOT / "tests/fixtures/v1").glob("**/model.json")).read_text())
    assert t.Plan(init=old).k == len(old.centers) and t.Plan(init=old).initial_model.notes is None
