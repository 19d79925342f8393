"""Getting the SDK that matches the job server. Flink itself is run by templates/flink/smoke.sh."""

import importlib.util
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "templates/flink/job_server.py"
UV = """#!/bin/sh
for argument; do
  case $argument in --target=*) target=${argument#--target=} ;; esac
done
/bin/mkdir "$target" && echo "$@" > "$target/arguments"
exit $UV_STATUS
"""


@pytest.fixture
def job_server(tmp_path, monkeypatch):
    """The script, with no pip, and a jar at hand only for an older Beam than the one installed."""
    spec = importlib.util.spec_from_file_location("job_server", SCRIPT)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setattr(module, "OLDEST_BEAM", "2.0.0")
    monkeypatch.setattr(module, "_maven", lambda *arguments: False)
    monkeypatch.setattr(module.util, "find_spec", lambda name: None)
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "2.0.0").mkdir()
    (tmp_path / "2.0.0/job-server.jar").touch()
    return module


def test_with_no_installer_the_error_names_the_cure(job_server, tmp_path):
    with pytest.raises(SystemExit, match="ensurepip"):
        job_server.fetch(tmp_path)


def test_uv_stands_in_for_pip_and_a_failed_install_is_made_again(job_server, tmp_path, monkeypatch):
    (tmp_path / "uv").write_text(UV)
    (tmp_path / "uv").chmod(0o755)
    monkeypatch.setenv("UV_STATUS", "1")
    with pytest.raises(SystemExit, match="Could not install"):
        job_server.fetch(tmp_path)
    monkeypatch.setenv("UV_STATUS", "0")
    _, sdk = job_server.fetch(tmp_path)
    assert "apache-beam==2.0.0" in (sdk / "arguments").read_text()
