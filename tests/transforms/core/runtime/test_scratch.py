import errno
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT
from transforms.core.runtime import scratch
from transforms.core.runtime.scratch import Scratch


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def put(holder, size):
    return holder.folder.write(size, lambda file: file.write(bytes(size)))


def test_all_holders_share_one_cap_and_the_last_removes_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "_SHARE", 1e6 / shutil.disk_usage(tmp_path).free)
    first, second = Scratch(), Scratch()
    assert put(first, 700_000) and not put(second, 700_000)
    first.close()
    assert os.path.getsize(put(second, 700_000)) == 700_000
    second.close()
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_no_part_of_a_file():
    def write(file):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    holder = Scratch()
    assert holder.folder.write(8, write) is None and not os.listdir(holder.folder.path)
    holder.close()


def test_what_a_killed_process_left_goes_with_the_next_holder(tmp_path):
    code = "import os; from transforms.core.runtime.scratch import *; of_process().write(1, print); os._exit(0)"
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(tmp_path)}, cwd=ROOT, check=True)
    assert list(tmp_path.glob("*/*/*"))
    Scratch().close()
    assert not list(tmp_path.iterdir())


def test_a_folder_that_others_can_enter_is_not_used(tmp_path):
    (tmp_path / f"kmeans-outliers-{os.getuid()}").mkdir(0o755)
    with pytest.raises(PermissionError):
        Scratch()
