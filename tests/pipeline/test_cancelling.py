"""Ctrl-C, with a runner that stands in for a remote one. templates/flink/cluster.sh tries it on Flink."""

import pytest
from apache_beam.runners.runner import PipelineResult, PipelineRunner

from pipeline.run import main
from tests.support import flags_of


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
