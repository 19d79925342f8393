import numpy as np
import pytest

from transforms.tables.points import side_by_side


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(5, 3), (8, 8), (8003, 16), (61, 27)])
def test_columns_become_the_rows_that_they_were(shape, dtype):
    matrix = np.random.default_rng(0).normal(size=shape).astype(dtype)
    assert (side_by_side(list(matrix.T), dtype) == matrix).all()
