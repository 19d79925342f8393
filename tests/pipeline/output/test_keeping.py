import datetime
import decimal

import pyarrow as pa
import pyarrow.parquet as pq

from tests.support import refusal, run

TABLE = pa.table(
    {
        "x": [0.0, None, 1, 9],
        "small": pa.array([1, 2, 3, None], pa.int8()),
        "when": pa.array([datetime.datetime(2024, 1, day) for day in range(1, 5)], pa.timestamp("ms", "Asia/Tokyo")),
        "price": [decimal.Decimal("1.10")] * 4,
        "tier": pa.array(list("abab")).dictionary_encode(),
        "at": [{"tags": ["a"]}] * 4,
        "cluster": list("wxyz"),
    }
)


def test_columns_keep_their_types_and_their_rows(tmp_path):
    pq.write_table(TABLE, tmp_path / "t.parquet")
    flags = {"input": tmp_path / "t.parquet", "missing": "skip", "partitions": 2}
    fitted = run(tmp_path / "fit", k=2, columns="x", keep_columns="all", **flags)
    labelled = run(tmp_path / "label", model=fitted.folder / "model.json", keep_columns="WHEN,at.tags", **flags)
    found, expected = (
        pq.read_table(fitted.folder / "assignments"),
        pq.read_table(tmp_path / "t.parquet").take([0, 2, 3]),
    )
    found = found.select(range(5, 12)).rename_columns({"input_cluster": "cluster"})
    assert found.schema == expected.schema and found.to_pylist() == expected.to_pylist()
    assert list(labelled.assignments)[5:] == ["when", "at.tags"] and labelled.assignments["at.tags"] == [["a"]] * 3


def test_a_column_that_some_files_lack_has_one_type_in_every_shard(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/1.csv").write_text("x\n1\n2\n")
    (tmp_path / "in/2.csv").write_text("x,zip,size\n3,01234,1.5\n4,00501,\n")
    found = run(tmp_path / "out", input=tmp_path / "in", k=1, columns="x", keep_columns="zip,size", partitions=2)
    assert found.assignments["zip"] == [None, None, "01234", "00501"] and found.assignments["size"][2:] == [1.5, None]


def test_an_unknown_column_is_refused_before_the_job(tmp_path, data, capsys):
    assert "no column 'x9'" in refusal(capsys, input=data, output=tmp_path / "out", k=2, keep_columns="x9")
