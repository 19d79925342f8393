"""Earlier results, and runs that die."""

import errno
import os
import signal
import subprocess
import sys

import pytest

from pipeline.output.folder import SIGNATURES, SUMMARY, Folder, shard_name
from tests.support import ROOT, Results, flags_of, refusal, run
from transforms.files import storage


def test_results_are_replaced_only_on_request_and_only_ours(tmp_path, data, capsys):
    out, job = tmp_path / "out", {"input": data, "z": 3, "refine_rounds": 0}
    run(out, k=4, partitions=5, **job)
    (out / "notes.txt").write_text("mine")
    (out / "assignments/_mine.parquet").write_text("mine")
    before = Results(out).files
    assert "--overwrite" in refusal(capsys, output=out, k=2, **job)
    assert Results(out).files == before
    after = run(out, "--overwrite", k=2, partitions=2, **job).files
    assert after.keys() == before.keys() - {shard_name(index) for index in (2, 3, 4)}
    assert after["notes.txt"] == b"mine" and after[SUMMARY] != before[SUMMARY]


def test_a_users_file_with_one_of_our_names_is_kept(tmp_path, data, capsys):
    (tmp_path / "centers.csv").write_text("my,own\n")
    assert "not written by this command" in refusal(capsys, input=data, output=tmp_path, k=2, overwrite=True)
    assert (tmp_path / "centers.csv").read_text() == "my,own\n"


def test_a_full_disk_leaves_the_earlier_results(tmp_path, data, capsys, monkeypatch):
    job = {"input": data, "refine_rounds": 0, "overwrite": True}
    before, write = run(tmp_path / "out", k=4, **job).files, storage.write

    def full(path, content):
        if path.endswith("report.html"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, content)

    monkeypatch.setattr(storage, "write", full)
    assert "No space left" in refusal(capsys, output=tmp_path / "out", k=2, **job)
    assert Results(tmp_path / "out").files == before


def test_a_killed_run_leaves_the_earlier_results_and_a_rerun_works(tmp_path, data):
    job = {"input": data, "refine_rounds": 0, "overwrite": True}
    before = run(tmp_path / "out", k=4, **job).files
    code = (
        "import os; from pipeline import run; from pipeline.output import write; "
        "write.report = lambda *_: os.kill(os.getpid(), 9); run.command()"
    )
    flags = flags_of(output=tmp_path / "out", k=2, partitions=6, **job)
    assert subprocess.run([sys.executable, "-c", code, *flags], cwd=ROOT).returncode == -signal.SIGKILL
    left = Results(tmp_path / "out").files
    assert len(left) == len(before) + 6 and before.items() <= left.items()
    assert run(tmp_path / "out", k=4, **job).files == before


class Died(BaseException):
    pass


def publish(path, name, shards):
    folder = Folder(str(path), name)
    for shard in map(shard_name, range(shards)):
        folder.stage(shard, name.encode())
    files = {file: start + name.encode() for file, start in SIGNATURES.items()}
    return lambda: folder.publish(files, list(map(shard_name, range(shards))))


@pytest.mark.parametrize("retried", [True, False])
@pytest.mark.parametrize("moves", range(21))
def test_dying_at_any_step_of_the_swap_loses_nothing(tmp_path, monkeypatch, moves, retried):
    publish(tmp_path, "old", 3)()
    old, attempt, left, replace = Results(tmp_path).files, publish(tmp_path, "new", 2), iter(range(moves)), os.replace

    def dying(source, target):
        if next(left, None) is None:
            raise Died
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(Died):
        patch.setattr(os, "replace", dying)
        attempt()
    visible = {name: data for name, data in Results(tmp_path).files.items() if not name.startswith(".")}
    assert SUMMARY not in visible or visible == old

    if retried:
        attempt()
        attempt()
        files = Results(tmp_path).files
        assert len(files) == 7 and all(data.endswith(b"new") for data in files.values())
    else:
        Folder(str(tmp_path), "next").prepare(True, [])
        assert Results(tmp_path).files == old
