"""Getting the SDK that matches the job server. Flink itself is run by templates/flink/smoke.sh."""

import pytest

from templates.flink import job_server

UV = """#!/bin/sh
for argument; do
  case $argument in --target=*) target=${argument#--target=} ;; esac
done
/bin/mkdir "$target" && echo "$@" > "$target/arguments"
exit $UV_STATUS
"""


@pytest.fixture(autouse=True)
def older_jar_and_no_pip(tmp_path, monkeypatch):
    """A jar is at hand only for an older Beam than the one installed, so that its SDK must be fetched."""
    monkeypatch.setattr(job_server, "FALLBACK_BEAM", "2.0.0")
    monkeypatch.setattr(job_server, "_maven", lambda *arguments: False)
    monkeypatch.setattr(job_server.util, "find_spec", lambda name: None)
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "2.0.0").mkdir()
    (tmp_path / "2.0.0/job-server.jar").touch()


def test_with_no_installer_the_error_names_the_cure(tmp_path):
    with pytest.raises(SystemExit, match="ensurepip"):
        job_server.fetch(tmp_path)


def test_uv_stands_in_for_pip_and_a_failed_install_is_made_again(tmp_path, monkeypatch):
    (tmp_path / "uv").write_text(UV)
    (tmp_path / "uv").chmod(0o755)
    monkeypatch.setenv("UV_STATUS", "1")
    with pytest.raises(SystemExit, match="Could not install"):
        job_server.fetch(tmp_path)
    monkeypatch.setenv("UV_STATUS", "0")
    _, sdk = job_server.fetch(tmp_path)
    assert "apache-beam==2.0.0" in (sdk / "arguments").read_text()
