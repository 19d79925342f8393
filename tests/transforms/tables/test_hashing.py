import datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from transforms.tables.hashing import hash_rows

COLUMNS = [
    pa.array([0, None, 2**62, 2**62 + 1, -1]),
    pa.array([0.0, None, np.nan, 1.5], pa.float32()),
    pa.array([True, False, None]),
    pa.array(["", None, "a", "a\0", "a longer text", "a longer texu"]),
    pa.array(["x", "y", None]).dictionary_encode(),
    pa.array([Decimal("1.50"), Decimal("1.51"), None]),
    pa.array([datetime.date(2020, 1, 1), datetime.date(2020, 1, 2), None]),
    pa.array([[], None, [1.0, 0.0], [0.0, 1.0], [1.0]]),
    pa.array([["a", "b"], ["ab"], ["b", "a"], [None], [], None]),
    pa.array([{"a": 1, "b": 2}, {"a": 2, "b": 1}, {"a": None, "b": None}, None]),
    pa.array([[("k", 1)], [("k", 2)], [], None], pa.map_(pa.string(), pa.int8())),
    pa.array([b"ab", b"ba", None], pa.binary(2)),
]


@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.type))
def test_a_hash_follows_the_value_and_not_the_batch(column):
    hashes, size = hash_rows(pa.table({"c": column}))
    alone = [hash_rows(pa.table({"c": column[row : row + 1]})) for row in range(len(column))]
    np.testing.assert_array_equal(hashes, np.vstack([each for each, _ in alone]))
    assert size == sum(each for _, each in alone)
    assert len(set(hashes[:, 0])) == len(set(hashes[:, 1])) == len(column)


def test_small_grids_spread_evenly_whatever_the_order_of_columns():
    a, b = np.divmod(np.arange(40_000), 200)
    hashes = hash_rows(pa.table({"a": a, "b": b}))[0]
    np.testing.assert_array_equal(hashes, hash_rows(pa.table({"b": b, "a": a}))[0])
    assert len(set(hashes[:, 0])) == 40_000 and np.ptp(np.bincount((hashes[:, 0] >> np.uint64(60)).astype(int))) < 300
