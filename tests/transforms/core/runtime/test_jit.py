import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """
from numba.core import event
from transforms.core.runtime.jit import kernel

@kernel
def double(x):
    return 2 * x

with event.install_recorder("numba:compile") as compiles:
    print(double(21), "compiled" if compiles.buffer else "loaded")
"""


def call(folder):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = environment["HOME"] = str(folder / "home")
    (folder / "module.py").exists() or (folder / "module.py").write_text(KERNEL)
    return subprocess.check_output([sys.executable, folder / "module.py"], env=environment, text=True).strip()


@pytest.mark.slow
def test_kernels_are_cached_elsewhere_when_the_install_cannot_be_written(tmp_path):
    (tmp_path / "__pycache__").touch()  # A file in the folder's place stops root too.
    assert [call(tmp_path), call(tmp_path)] == ["42 compiled", "42 loaded"]
    for entry in tmp_path.rglob("*.nbc"):
        entry.write_bytes(b"damaged")
    assert call(tmp_path) == "42 compiled"


def test_kernels_run_when_nothing_can_be_written(tmp_path):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert call(tmp_path) == "42 compiled"


@pytest.mark.slow
def test_a_change_to_any_kernels_file_is_compiled_in(tmp_path):
    shutil.copytree(ROOT / "transforms", tmp_path / "transforms", ignore=shutil.ignore_patterns("__pycache__"))
    assert [call(tmp_path), call(tmp_path)] == ["42 compiled", "42 loaded"]
    with open(tmp_path / "transforms/core/runtime/simd.py", "a") as file:
        file.write("# An upgrade.\n")
    assert call(tmp_path) == "42 compiled"
