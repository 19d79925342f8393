import tempfile

import numpy as np
import pytest

from transforms.core.partitions.rows import Rows
from transforms.core.runtime import spill

VALUES = np.arange(3000.0).reshape(-1, 3)


@pytest.mark.parametrize("values", [VALUES, VALUES[:0], VALUES[::2]])
def test_rows_come_back_whole_and_only_during_their_run(values):
    with spill.allowed("run"):
        spill.put("run", 0, Rows(VALUES[:7] + 1))
        spill.put("run", 1, Rows(values, ids=4))
        spill.get("run", 1).values[...] = -1
        np.testing.assert_array_equal(spill.get("run", 1).values, values)
        assert spill.get("run", 1).ids == 4
        assert spill.get("run", 2) is None and spill.get("other", 1) is None
    assert spill.get("run", 1) is None


def test_a_run_needs_no_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with spill.allowed("run"):
        spill.put("run", 0, Rows(VALUES))
        assert spill.get("run", 0) is None
