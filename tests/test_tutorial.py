import re
import runpy
import shlex

import apache_beam as beam
import pytest

from pipeline.run import main
from tests.support import ROOT, new_pipeline


@pytest.mark.slow
def test_each_step_prints_what_the_page_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, checked = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.DOTALL), 0
    for kind, text in blocks:
        if kind == "text":
            printed, checked = "".join(capsys.readouterr()), checked + 1
            assert [line for line in text.splitlines() if line not in printed] == [], printed
        elif kind == "python":
            monkeypatch.setattr(beam, "Pipeline", new_pipeline)  # Beam's default would download Prism.
            exec(text, {})
        elif text.startswith("python"):
            runpy.run_path(str(ROOT / text.split()[1]), run_name="__main__")
        else:
            assert main(shlex.split(text)[1:]) == 3 * ("--fail_on_drift" in text)
    assert checked == 4
