"""help() and a runner's pages."""

import doctest
import inspect

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.transforms.display import DisplayData

import transforms as t
from tests.support import ROOT, new_pipeline
from transforms.estimator import KMeansOutliers

PUBLIC = {name: getattr(t, name) for name in t.__all__} | {"KMeansOutliers": KMeansOutliers}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, monkeypatch):
    plan = t.Plan(k=1)
    partitions = new_pipeline() | beam.Create([1.0]) | t.PartitionAndSeed(plan)
    broadcast = partitions | "First" >> t.CoverRound1(plan) | "Shared" >> t.BroadcastC(plan)
    solution = partitions | "Second" >> t.CoverRound2(plan, broadcast) | "Solve" >> t.GlobalSolve(plan, broadcast)
    given = {"plan": plan, "partitions": partitions, "broadcast": broadcast, "solution": solution}
    monkeypatch.setattr(beam, "Pipeline", new_pipeline)  # Beam's default would download Prism.
    monkeypatch.chdir(ROOT)
    example = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__, {"beam": beam, "np": np, **PUBLIC, **given}, name, None, 0
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"InputError"}))
def test_every_argument_is_described(name):
    arguments = [each for each in inspect.signature(PUBLIC[name]).parameters if not each.startswith("_")]
    assert not [
        each for each in arguments if f"{each}:" not in PUBLIC[name].__doc__ and f"{each}," not in PUBLIC[name].__doc__
    ]


def test_the_transforms_show_their_settings():
    def shown(transform):
        return {item.key: item.value for item in DisplayData.create_from(transform).items}

    cluster = t.KMeansWithOutliers(t.Plan(k=np.int64(3), z="1%", metric=max), columns=["a", "b"], sample=[1])
    assert (
        shown(cluster)
        == shown(cluster.with_exception_handling())
        == {"k": "3", "z": "1%", "metric": "max", "columns": "a, b"}
    )
    assert shown(t.ReadPoints("t.csv", header=False)) == {"pattern": "t.csv", "header": False}
