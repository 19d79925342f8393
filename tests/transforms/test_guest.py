"""In the user's own script, with its classes and its process."""

import gc
import subprocess
import sys

import apache_beam as beam
import pytest
from apache_beam.runners.portability.fn_api_runner import worker_handlers

import transforms as t
from tests.support import ROOT, collect, flags_of, run
from transforms.core.runtime import cache
from transforms.graph.blobs import Spill

SCRIPT = """
import typing
import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner, worker_handlers
from apache_beam.testing.util import assert_that, equal_to

timer = worker_handlers.DATA_BUFFER_TIME_LIMIT_MS
from transforms import KMeansPerKey, KMeansWithOutliers, Plan
assert worker_handlers.DATA_BUFFER_TIME_LIMIT_MS == timer

class Reading(typing.NamedTuple):
    number: int
    value: float

class Meter:
    def __init__(self, name):
        self.name = name

class MeterCoder(beam.coders.Coder):
    def encode(self, meter):
        return meter.name.encode()

    def decode(self, data):
        return Meter(data.decode())

    def is_deterministic(self):
        return True

beam.coders.registry.register_coder(Reading, beam.coders.RowCoder)
beam.coders.registry.register_coder(Meter, MeterCoder)
options = PipelineOptions(["--direct_running_mode=multi_processing", "--direct_num_workers=1"])
with beam.Pipeline(FnApiRunner(), options) as pipeline:
    rows = pipeline | beam.Create(range(9)) | beam.Map(lambda n: Reading(n, 9e9 * (n == 4))).with_output_types(Reading)
    whole = (rows | KMeansWithOutliers(Plan(k=1, z=1), id_column="number")).rows
    assert_that(whole | beam.FlatMap(lambda row: [row.number] * (row.cluster < 0)), equal_to([4]))
    pairs = rows | beam.Map(lambda row: (Meter("a"), row)).with_output_types(typing.Tuple[Meter, Reading])
    each = (pairs | KMeansPerKey(Plan(k=1, z=1), id_column="number")).assignments
    far = each | beam.FlatMapTuple(lambda meter, found: [(meter.name, found.id)] * (found.cluster < 0))
    assert_that(far, equal_to([("a", 4)]), label="ByKey")
assert worker_handlers.DATA_BUFFER_TIME_LIMIT_MS == timer
"""


@pytest.mark.slow
def test_rows_and_keys_of_the_main_scripts_classes_reach_other_processes(tmp_path):
    (tmp_path / "main.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "main.py"], cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr[-3000:]


def test_a_beam_without_the_flush_timer_is_no_obstacle(monkeypatch):
    monkeypatch.setattr("transforms.beam_internals._TIMER", "RENAMED")
    flags = "--direct_running_mode=multi_threading", "--direct_num_workers=1"
    cluster = t.KMeansPerKey(t.Plan(k=1))
    assert collect(lambda p: (p | beam.Create([("a", 1.0)]) | cluster).models, *flags)
    assert not hasattr(worker_handlers, "RENAMED")


@pytest.mark.parametrize("collecting", [True, False])
def test_main_leaves_the_collector_as_it_was(tmp_path, data, collecting):
    frozen = gc.get_freeze_count()
    gc.enable() if collecting else gc.disable()
    try:
        run(tmp_path / "out", input=data, k=2, refine_rounds=0)
        assert gc.isenabled() == collecting and gc.get_freeze_count() <= frozen
    finally:
        gc.enable()


def test_a_metric_may_be_a_function_in_a_file(tmp_path, data):
    (tmp_path / "transforms.py").write_text(
        "UNIT = 2\ndef half(x): return x / UNIT\ndef d(a, b): return half(abs(a - b).sum())"
    )
    flags = {"input": data, "k": 2, "coreset_size": 20, "refine_rounds": 0}
    found = run(tmp_path / "out", metric=f"{tmp_path}/transforms.py:d", **flags)
    again = run(tmp_path / "again", input=data, model=found.folder / "model.json", metric=f"{tmp_path}/transforms.py:d")
    assert again.assignments["distance"] == found.assignments["distance"]


@pytest.mark.slow
def test_the_command_and_its_workers_run_beside_a_projects_own_modules(tmp_path, data):
    for name in ("transforms", "pipeline"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    start = (
        f"import sys; sys.path[0] = {str(ROOT)!r}; from pipeline.run import command; command()"  # As its script does.
    )
    flags = flags_of(input=data, output="out", k=1, refine_rounds=0, direct_running_mode="multi_processing")
    words = [sys.executable, "-c", start, *flags, "--direct_num_workers=1"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr[-3000:]


def test_a_graph_for_another_job_has_no_local_folder():
    assert Spill.of(beam.Pipeline(argv=[])).folder
    with beam.ExternalTransform.outer_namespace("External_1"):  # As the expansion service applies a transform.
        assert Spill.of(beam.Pipeline(argv=[])).folder is None


def test_a_run_leaves_nothing_in_the_caches(data, monkeypatch):
    for name in ("POINTS", "NEAREST"):
        monkeypatch.setattr(cache, name, cache.Cache(1 << 30))
    plan = t.Plan(k=2, refine_rounds=0)
    collect(lambda p: (p | t.ReadPoints(data) | t.KMeansWithOutliers(plan)).summary)
    collect(lambda p: (p | beam.Create([0.0, 1, 5]) | t.KMeansWithOutliers(plan)).assignments)
    assert not cache.POINTS._runs and not cache.NEAREST._runs


def test_the_command_runs_when_beams_private_parts_have_moved(tmp_path, data, monkeypatch):
    monkeypatch.setattr("transforms.beam_internals._find", lambda *names: None)
    assert run(tmp_path / "out", input=data, k=2, z=3, refine_rounds=0).summary["outliers"] == 3
