"""What the command does to its own process, and that no result shows it."""

import csv
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.runners.worker.statesampler import StateSampler
from apache_beam.utils.counters import CounterFactory

from pipeline import startup
from tests.support import ROOT
from transforms import beam_internals

_NO_PANDAS = "startup._CONNECTORS = ('pandas',); sys.meta_path.insert(0, startup._Hiding())"


def command(folder, *flags, before="pass"):
    """Returns the modules that it loaded."""
    code = (
        f"import atexit, sys; from pipeline import run, startup; {before}; "
        "atexit.register(lambda: print(*sys.modules)); run.command()"
    )
    flags = [f"--input={folder}/in.parquet", f"--output={folder}/out", "--k=1", "--z=1", *flags]
    done = subprocess.run([sys.executable, "-c", code, *flags], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


@pytest.fixture
def folder(tmp_path):
    times = pa.array([1_700_000_000_123_456_789 + row for row in range(4)], pa.timestamp("ns"))
    pq.write_table(pa.table({"at": times, "x": [1.0, 2, 3, 99]}), tmp_path / "in.parquet")
    return tmp_path


def test_a_local_job_loads_no_connectors(folder):
    loaded = command(folder)
    assert "apache_beam" in loaded and not {"pandas", "boto3", "google.cloud.storage"} & loaded


@pytest.mark.slow
def test_a_users_metric_can_still_import_them(folder):
    (folder / "own.py").write_text("import pandas\ndef gap(a, b): return pandas.Series(a - b).abs().sum()")
    assert "pandas" in command(folder, "--metric=own:gap", before=f"sys.path.append({str(folder)!r})")


@pytest.mark.parametrize("before", ["pass", _NO_PANDAS])
@pytest.mark.slow
def test_ids_keep_their_nanoseconds(folder, before):
    assert ("pandas" in command(folder, "--id_column=at", before=before)) == (before == "pass")
    with open(folder / "out" / "outliers.csv", encoding="utf-8-sig") as file:
        assert [row["at"] for row in csv.DictReader(file)] == ["2023-11-14 22:13:20.123456792"]


@pytest.mark.parametrize(
    ("ours", "beams", "local"),
    [
        (["--input=a.csv"], ["--runner=DirectRunner", "--direct_num_workers=2"], True),
        (["--output", "gs://bucket/out"], [], False),
        ([], ["--runner=FlinkRunner"], False),
        ([], ["--runner", "DataflowRunner"], False),
    ],
)
def test_only_a_job_that_is_plainly_local_goes_without(ours, beams, local):
    assert startup.stays_local([*ours, *beams], beams) == local


def test_beams_sampler_naps_less_only_during_the_job():
    def period():
        return StateSampler("stage", CounterFactory()).sampling_period_ms

    usual = period()
    with beam_internals.without_naps():
        assert period() < usual
    assert period() == usual
