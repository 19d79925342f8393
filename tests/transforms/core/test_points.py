import numpy as np

from transforms.core import points


def test_a_copy_that_the_cores_share_joins_as_numpy_does(monkeypatch):
    monkeypatch.setattr(points, "_COPIED_IN_PARALLEL", 0)
    rng = np.random.default_rng(0)
    blocks = [rng.normal(size=(rows, 3)).astype(kind) for rows, kind in ((5, "f4"), (1, "f8"), (7, "f4"))]
    joined = points.concatenate(blocks)
    assert joined.dtype == np.float64 and np.array_equal(joined, np.concatenate(blocks))
