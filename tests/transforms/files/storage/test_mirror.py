from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from transforms.core.runtime import scratch
from transforms.files.storage import mirror

DATA = np.random.default_rng(0).bytes(5000)


@pytest.mark.parametrize("room", [True, False])
def test_any_ranges_come_back_right_and_each_byte_is_fetched_once(tmp_path, monkeypatch, room):
    scratch.release()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(mirror, "_PAGE", 700)
    monkeypatch.setattr(scratch, "_SHARE", 0.25 * room)
    fetched = []

    def fetch(start, size):
        fetched.extend(range(start, start + size))
        return DATA[start : start + size]

    ranges = np.random.default_rng(1).integers((0, 1), (4000, 1000), (60, 2)).tolist()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda each: mirror.read("key", *each, fetch), ranges))
    assert found == [DATA[start : start + size] for start, size in ranges]
    asked = [at for start, size in ranges for at in range(start, start + size)]
    assert sorted(fetched) == sorted(set(asked) if room else asked)
    scratch.release()
    assert not list(tmp_path.iterdir())


def test_a_process_that_is_killed_while_it_clears_up_spoils_nothing(tmp_path, monkeypatch):
    scratch.release()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(mirror, "_PAGE", 700)
    for survivor in range(4):
        assert mirror.read("key", 100, 3000, lambda start, size: DATA[start : start + size]) == DATA[100:3100]
        for path in sorted(tmp_path.glob("*/*-*"))[survivor::2]:
            path.unlink()
    scratch.release()
