"""How often a large input is read, and what it costs to read less."""

import numpy as np
import pytest

from tests.support import blobs, run, write_parquet
from transforms.core.runtime import cache
from transforms.files.source import FileRows

N, PARTITIONS = 128_000, 32


@pytest.fixture
def rows_read(monkeypatch):
    """As if the input were far too large for any cache."""
    counts, read = [], FileRows.read
    monkeypatch.setattr(FileRows, "read", lambda source: counts.append(source.size) or read(source))
    monkeypatch.setattr("transforms.core.partitions.partition._MOST_DISTANCES_KEPT", 0)
    for name in ("POINTS", "NEAREST"):
        monkeypatch.setattr(cache, name, cache.Cache(0))
    return counts


@pytest.mark.parametrize(
    ("settings", "reads"), [({"centers": "means"}, 3), ({"centers": "means", "scale": "auto"}, 3), ({}, 4)]
)
def test_a_large_input_is_read_few_times(tmp_path, rows_read, settings, reads):
    points = np.random.default_rng(0).permutation(blobs(N, 4, N // 100, width=8)[0])
    source = write_parquet(tmp_path / "in.parquet", points, row_group_size=N // PARTITIONS)
    found = run(tmp_path / "out", input=source, k=4, z="1%", partitions=PARTITIONS, **settings)
    assert sum(rows_read) / N < reads + 0.1 and found.summary["outliers"] == N // 100


@pytest.mark.parametrize("layout", ["sorted", "hidden"])
def test_seeding_from_the_partitions_first_rows_loses_no_cluster(tmp_path, monkeypatch, layout):
    """A hidden cluster lies at the end of one partition, among scattered noise."""
    points = np.random.default_rng(0).permutation(blobs(N, 9, N // 100, width=8)[0])
    points = points[np.argsort(points[:, 0])] if layout == "sorted" else points
    points[39_800:39_900] = np.random.default_rng(1).normal(40, 1, (100, 8))
    source = write_parquet(tmp_path / "in.parquet", points, row_group_size=N // PARTITIONS)
    job = {"input": source, "k": 10, "z": "1%", "partitions": PARTITIONS, "centers": "means"}
    cost = run(tmp_path / "heads", **job).summary["cost"]
    monkeypatch.setattr(FileRows, "head", lambda *_: None)
    assert cost <= 1.001 * run(tmp_path / "whole", **job).summary["cost"] < 1.05 * 8 * N
