"""Ctrl-C, with a runner that stands in for a remote one. templates/flink/cluster.sh tries it on Flink."""

import os
import signal
import subprocess
import sys

import pytest
from apache_beam.runners.runner import PipelineResult, PipelineRunner

from pipeline.run import main
from tests.support import ON_PRISM, ROOT, flags_of


class Remote(PipelineRunner, PipelineResult):
    cancelled = refusal = None

    def __init__(self):
        pass

    def run_pipeline(self, pipeline, options):
        return self

    def wait_until_finish(self):
        raise KeyboardInterrupt

    def cancel(self):
        if Remote.refusal:
            raise OSError(Remote.refusal)
        Remote.cancelled = True


@pytest.mark.parametrize(
    ("refusal", "said"), [(None, "is being cancelled"), ("no route", "may still be running (no route)")]
)
def test_ctrl_c_cancels_the_job_or_says_that_it_could_not(tmp_path, data, capsys, monkeypatch, refusal, said):
    monkeypatch.setattr(Remote, "refusal", refusal)
    monkeypatch.setattr(Remote, "cancelled", False)
    assert main(flags_of(input=data, output=tmp_path / "out", k=2, runner=f"{__name__}.Remote")) == 130
    assert said in capsys.readouterr().err and Remote.cancelled == (refusal is None)


@pytest.mark.skipif(not ON_PRISM, reason="make prism runs it")
def test_ctrl_c_stops_a_job_on_prism(tmp_path, data):
    (tmp_path / "slow.py").write_text("import time\ndef d(a, b):\n    time.sleep(0.002)\n    return abs(a - b).sum()")
    flags = flags_of(input=data, output=tmp_path / "out", k=2, metric=f"{tmp_path}/slow.py:d")
    words = [sys.executable, "-m", "pipeline.run", *ON_PRISM, *flags]
    with subprocess.Popen(words, cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True) as running:
        next(line for line in running.stderr if line.startswith("Counted"))
        os.killpg(running.pid, signal.SIGINT)
        said = running.communicate(timeout=60)[1]
    assert running.returncode == 130 and said.splitlines()[-1].startswith("Stopped. ") and "Traceback" not in said
