import pytest

from tests.support import blobs, write_parquet


@pytest.fixture
def data(tmp_path):
    """3,000 points in 4 clusters, the last 30 of them noise."""
    return write_parquet(tmp_path / "data.parquet", blobs(3000, 4, 30)[0])
