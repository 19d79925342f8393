import numpy as np
import pytest

from transforms.tables.matrices import side_by_side


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(5, 3), (7, 9), (8, 8), (129, 9), (8003, 16), (61, 27)])
def test_columns_become_the_rows_that_they_were(shape, dtype):
    matrix = np.random.default_rng(0).normal(size=shape).astype(dtype)
    columns = [*matrix.T[:-1], np.arange(shape[0], dtype=np.int16)]
    found, moderate = side_by_side(columns, dtype)
    assert found.dtype == dtype and (found == np.column_stack(columns)).all() and moderate


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("shape", [(5, 3), (131, 11)])
def test_a_bad_value_is_noticed_in_any_corner(shape, bad):
    for corner in ((0, 0), (0, -1), (-1, 0), (-1, -1)):
        matrix = np.ones(shape)
        matrix[corner] = bad
        assert not side_by_side(list(matrix.T), np.float64)[1]
