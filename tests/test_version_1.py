"""What release 7585313 exported and stored keeps working. tests/fixtures/v1/write.py wrote the fixtures."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import transforms
from pipeline import flags
from tests.fixtures.v1.write import RUNS, estimator_cases
from tests.support import ROOT, Results, run

FIXTURES = ROOT / "tests/fixtures/v1"
CASES = estimator_cases(pd.read_csv(FIXTURES / "shops.csv"))
EXPORTS = """AssignClusters Assignment BroadcastC Clustering CoverRound1 CoverRound2 GlobalSolve InputError
KMeansWithOutliers LabelPoints Model PartitionAndSeed Plan Precomputed Problem RefineCenters blockwise"""
FLAGS = """input output overwrite k z metric objective centers scale sweep_k sweep_z model seed columns exclude_columns
id_column weight_column missing na_values default_na item_separator format delimiter decimal encoding header skip_rows
skip_footer coreset_size gamma variant partitions refine_rounds solver epsilon swap_size outlier_factor time_limit
runner_flags verbose"""

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def test_the_exports_and_the_flags_are_still_there():
    assert all(getattr(transforms, name).__name__ == name for name in EXPORTS.split())
    assert set(FLAGS.split()) <= set(vars(flags.parse([])[0]))


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_model_opens_whole_and_labels_as_it_did(tmp_path, name):
    path, stored = FIXTURES / name / "model.json", Results(FIXTURES / name).assignments
    found = run(tmp_path, input=FIXTURES / "shops.csv", model=path).assignments
    assert found["nearest_cluster"] == stored["nearest_cluster"]
    assert found["distance"] == pytest.approx(stored["distance"])
    assert transforms.Model.from_json(path.read_text()).to_json() == path.read_text()


@pytest.mark.parametrize("name", RUNS)
def test_the_same_flags_replace_a_stored_folder_with_the_same_files(tmp_path, name, monkeypatch):
    stored = Results(FIXTURES / name)
    for file, data in stored.files.items():
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_bytes(data)
    monkeypatch.chdir(FIXTURES)
    found = run(tmp_path, *RUNS[name], input="shops.csv", k=3, z=2, overwrite=True)
    assert found.summary.keys() >= stored.summary.keys()
    assert found.summary["cost"] == pytest.approx(stored.summary["cost"])
    assert found.assignments.keys() == stored.assignments.keys()
    assert json.loads(found.files["model.json"])["input"] == json.loads(stored.files["model.json"])["input"]
    for table in ("centers.csv", "outliers.csv"):
        assert found.table(table)[0].keys() == stored.table(table)[0].keys()


@pytest.mark.parametrize("name", CASES)
def test_a_pickled_estimator_answers_as_it_did(name):
    estimator, labels, distances, score, saved = pickle.loads((FIXTURES / "estimators.pickle").read_bytes())[name]
    X = CASES[name][1]
    for each in (estimator, pickle.loads(pickle.dumps(estimator))):
        np.testing.assert_array_equal(each.predict(X), labels)
        np.testing.assert_allclose(each.transform(X), distances)
        assert each.score(X) == pytest.approx(score)
        assert isinstance(each.model_, transforms.Model) and each.model_.to_json() == saved
    assert estimator.fit(X).inertia_ == pytest.approx(-score)
