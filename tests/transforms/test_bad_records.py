"""`with_exception_handling()`: a bad record goes to a second output, and the rest go on as if it were not there."""

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import transforms as t
from tests.support import collect, same_groups, tight_groups
from transforms.estimator import KMeansOutliers

POINTS, TRUTH = tight_groups(3, 40, 2)
POINTS = POINTS[:, :3]
ROWS = [dict(zip("abc", point, strict=True)) for point in POINTS.tolist()]
CASES = {
    "points": (POINTS.tolist(), [[1.0, np.nan, 2.0], [1.0, 2.0], "text", None], {}),
    "rows": (
        ROWS,
        [{"a": 1.0, "b": None, "c": 2.0}, {"a": 1.0}, {"a": "x", "b": 1.0, "c": 2.0}, 7],
        {"columns": "abc"},
    ),
}


def entries(sound, columns):
    plan, columns = t.Plan(k=3, z=2), {name: list(value) for name, value in columns.items()}
    model = KMeansOutliers(3, n_outliers=2).fit(sound).model_
    return {
        "whole": (t.KMeansWithOutliers(plan, keyed=True, **columns), lambda good: good.assignments),
        "label": (t.LabelPoints(model, keyed=True), lambda good: good),
        "per key": (t.KMeansPerKey(plan, keyed=True, **columns), lambda good: good.assignments | beam.Values()),
    }


@pytest.mark.parametrize("entry", ["whole", "label", "per key"])
@pytest.mark.parametrize("case", CASES)
def test_each_bad_record_comes_out_with_its_reason(entry, case):
    sound, spoilt, columns = CASES[case]
    transform, assignments = entries(sound, columns)[entry]
    bad = [*((1000 + at, each) for at, each in enumerate(spoilt)), "no pair", "no pair"]
    under_key = (lambda each: ("key", each)) if entry == "per key" else (lambda each: each)
    elements = list(map(under_key, [*bad[:2], *enumerate(sound), *bad[2:]]))

    def build(pipeline):
        good, errors = pipeline | beam.Create(elements) | transform.with_exception_handling()
        return assignments(good), errors

    good, errors = collect(build)
    assert same_groups([each.cluster for each in sorted(good)], TRUTH)
    assert sorted(repr(record) for record, _ in errors) == sorted(repr(under_key(each)) for each in bad)
    assert all(kind is t.InputError and text and stack for _, (kind, text, stack) in errors)


@pytest.mark.parametrize("entry", ["whole", "label"])
def test_a_bad_row_of_a_batch_comes_as_a_batch_of_one(entry):
    frame = pd.DataFrame(ROWS)
    model = KMeansOutliers(3, metric="cosine").fit(frame).model_
    frame.loc[5, "b"], frame.loc[9] = np.nan, 0.0
    whole = t.KMeansWithOutliers(t.Plan(k=3, metric="cosine"))
    transform = whole if entry == "whole" else t.LabelPoints(model, rows=True)

    def build(pipeline):
        good, errors = pipeline | beam.Create([pa.table(frame)]) | transform.with_exception_handling()
        return good.rows if entry == "whole" else good, errors

    good, errors = collect(build)
    assert sum(map(len, good)) == len(frame) - 2
    assert sorted(record["a"][0].as_py() for record, _ in errors) == sorted([0.0, frame["a"][5]])


def test_an_error_in_the_users_own_function_is_the_records():
    transform = t.KMeansWithOutliers(t.Plan(k=1), weight=lambda point: 1 / point[0]).with_exception_handling()
    ((record, (kind, _, _)),) = collect(lambda p: (p | beam.Create([[1.0], [0.0], [2.0]]) | transform).bad)
    assert record == [0.0] and kind is ZeroDivisionError


def test_a_fit_of_which_no_record_is_sound_fails():
    transform = t.KMeansWithOutliers(t.Plan(k=1)).with_exception_handling()
    with pytest.raises(Exception, match="None of the 2 records"):
        collect(lambda p: (p | beam.Create(["a", "b"]) | transform).bad)


def test_files_have_their_own_way(data):
    with pytest.raises(t.InputError, match='`missing="skip"`'):
        collect(lambda p: p | t.ReadPoints(data) | t.KMeansWithOutliers(t.Plan(k=2)).with_exception_handling())
