"""Our decoder of Parquet's pages, against Arrow's."""

import tempfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.transforms.files.reading import partitions, values, write_encrypted
from transforms import InputError
from transforms.files import parquet
from transforms.files.pages.chunks import TYPES, Chunk

ROWS = 20_000


def columns(dtype, rows=ROWS):
    rng = np.random.default_rng(0)
    shapes = {
        "random": rng.normal(0, 1e6, rows),
        "few": rng.integers(300, size=rows),
        "runs": rng.integers(9, size=rows // 50).repeat(50),
        "constant": np.ones(rows),
        "mostly zeros": rng.normal(0, 99, rows) * (rng.random(rows) < 0.1),
        "far repeats": np.tile(rng.normal(0, 1e6, rows // 5), 5),
    }
    return pa.table({name: shape.astype(dtype) for name, shape in shapes.items()})


def written(table, **options):
    pq.write_table(table, sink := pa.BufferOutputStream(), **options)
    return sink.getvalue().to_pybytes()


def decoded(data, start, stop):
    with tempfile.NamedTemporaryFile(buffering=0) as stored:
        stored.write(data)
        metadata = pq.read_metadata(file := pa.OSFile(stored.name))
        chunks = (Chunk.of(metadata, 0, place) for place in range(metadata.num_columns))
        return [chunk and chunk.read(file, start, stop) for chunk in chunks]


@pytest.mark.parametrize("dtype", TYPES.values())
@pytest.mark.parametrize("compression", ["snappy", "none"])
@pytest.mark.parametrize("nullable", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"use_dictionary": False},
        {"dictionary_pagesize_limit": 2000, "data_page_size": 1000},
        {"version": "1.0", "write_page_checksum": True, "write_statistics": False},
    ],
    ids=str,
)
def test_it_gives_what_was_written(dtype, compression, nullable, options):
    table = columns(dtype)
    table = table.cast(pa.schema([field.with_nullable(nullable) for field in table.schema]))
    data = written(table, compression=compression, **options)
    for start, stop in [(0, ROWS), (0, 1), (1024, 2048), (1023, 9001), (ROWS - 1, ROWS)]:
        for found, column in zip(decoded(data, start, stop), table.columns, strict=True):
            np.testing.assert_array_equal(found, column.to_numpy()[start:stop], strict=True)


@pytest.mark.parametrize(
    ("null", "options"),
    [
        (0, {}),
        (ROWS - 1, {"data_page_size": 1000, "use_dictionary": False}),
        (None, {"compression": "zstd"}),
        (None, {"data_page_version": "2.0"}),
        (None, {"use_dictionary": False, "use_byte_stream_split": True}),
    ],
)
def test_it_gives_up_on_the_rest(null, options):
    table = pa.table({"x": pa.array(np.arange(ROWS) / 2, mask=np.arange(ROWS) == null)})
    assert decoded(written(table, **options), 0, ROWS) == decoded(written(table, **options), 1, ROWS) == [None]


def lists(matrix, fixed=False):
    column = pa.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])
    return column if fixed else column.cast(pa.list_(column.type.value_type))


@pytest.mark.parametrize("width", [1, 3, 8, 17, 300])
@pytest.mark.parametrize("nullable", [True, False])
@pytest.mark.parametrize(
    "options", [{}, {"use_dictionary": False, "data_page_size": 999, "write_batch_size": 50}], ids=str
)
def test_lists_of_one_length_are_a_matrix(width, nullable, options):
    matrix = np.random.default_rng(0).normal(size=(400, width)).astype(np.float32)
    field = pa.field("v", pa.list_(pa.field("element", pa.float32(), nullable)), nullable)
    data = written(pa.table([lists(matrix).cast(field.type)], schema=pa.schema([field])), **options)
    for start, stop in [(0, 400), (0, 1), (123, 301), (399, 400)]:
        np.testing.assert_array_equal(decoded(data, start, stop)[0], matrix[start:stop], strict=True)


@pytest.mark.parametrize("width", [3, 8, 40])
def test_it_gives_up_on_ragged_or_holed_lists_even_where_their_values_add_up(width):
    rng, full = np.random.default_rng(0), [1.0] * width
    pairs = [(full[1:], [*full, 1.0]), (None, full * 2), ([], full * 2), ([None, *full[1:]], full)]
    pairs += [(None, (full * 2)[1:]), ([], (full * 2)[1:])]  # A missing list takes the place of one value.
    for pair in pairs * 8:
        rows = [full] * 50
        for row, odd in zip(rng.choice(50, 2, replace=False), pair, strict=True):
            rows[row] = odd
        assert decoded(written(pa.table({"v": rows})), 0, 50) == [None]


@pytest.mark.parametrize("use_dictionary", [False, True])
def test_some_rows_are_read_without_the_pages_around_them(tmp_path, use_dictionary):
    """The dictionary fills up in the first pages, and the later ones are plain."""
    options = {"data_page_size": 1000, "use_dictionary": use_dictionary, "dictionary_pagesize_limit": 20_000}
    path, table, sizes = tmp_path / "in.parquet", columns(np.float64).select(["random"]), []
    pq.write_table(table, path, **options)

    class Counting(pa.OSFile):
        def readinto(self, buffer):
            return sizes.append(len(buffer)) or super().readinto(buffer)

    found = Chunk.of(pq.read_metadata(path), 0, 0).read(Counting(str(path)), 15_000, 16_000)
    assert found.tolist() == table["random"][15_000:16_000].to_pylist() and 8000 < sum(sizes) < table.nbytes / 6


@pytest.mark.parametrize("options", [{}, {"compression": "none"}, {"use_dictionary": False}], ids=str)
@pytest.mark.parametrize(
    "table",
    [
        columns(np.float32, 200),
        columns(np.int64, 200),
        pa.table({f"v{width}": lists(np.arange(200.0 * width).reshape(200, -1) % 3) for width in (3, 20)}),
    ],
    ids=["float32", "int64", "lists"],
)
def test_a_damaged_page_is_left_to_arrow_or_read_as_arrow_reads_it(options, table):
    sound, rng, refused = written(table, **options), np.random.default_rng(0), 0
    metadata = pq.read_metadata(pa.BufferReader(sound))
    for start in [0, 50] * 150:
        data = bytearray(sound)
        data[rng.integers(4, len(data) - metadata.serialized_size - 8)] = rng.integers(256)
        file = pq.ParquetFile(pa.BufferReader(data))
        for name, found in zip(table.column_names, decoded(data, start, 200), strict=True):
            refused += found is None
            try:
                expected = file.read([name], use_threads=False)[name].to_numpy()[start:]
            except (OSError, pa.ArrowException):
                continue
            assert found is None or found.tobytes() == np.hstack(expected).tobytes()
    assert refused > 10


@pytest.fixture
def tried(monkeypatch):
    """The columns that the decoder is given, however small the file."""
    names, of = [], Chunk.of
    monkeypatch.setattr(Chunk, "of", lambda file, group, at: names.append(file.schema[at].name) or of(file, group, at))
    monkeypatch.setattr(parquet, "_is_head", lambda segment, start, stop: stop == 1)
    for name in ("_FEWEST_IN_A_COLUMN", "_FEWEST_VALUES_DECODED"):
        monkeypatch.setattr(parquet, name, 0)
    return names


def test_only_plain_columns_are_tried_and_none_after_it_has_failed(tmp_path, tried):
    plain = np.arange(60)
    table = {
        "at": [{"x": -1.0}] * 60,
        "x": plain / 2,
        "unsigned": pa.array(plain + 2**31, pa.uint32()),
        "holed": pa.array(plain, mask=plain == 3),
        "when": pa.array(plain * 1000, pa.timestamp("ms")),
        "whole": plain,
    }
    pq.write_table(pa.table(table), tmp_path / "in.parquet", row_group_size=20)
    found = values(tmp_path / "in.parquet", 2, columns="at.x,x,unsigned,holed,when,whole", missing="skip")
    assert found == [[-1, row / 2, row + 2**31, row, row, row] for row in range(60) if row != 3]
    assert set(tried) == {"x", "holed", "whole"} and tried.count("holed") == 1


@pytest.mark.parametrize("fixed", [True, False])
def test_lists_without_a_fixed_size_are_tried_only_in_whole_row_groups(tmp_path, tried, monkeypatch, fixed):
    matrix, spans, read = np.arange(240.0).reshape(60, 4), set(), Chunk.read
    monkeypatch.setattr(Chunk, "read", lambda chunk, file, *span: spans.add(span) or read(chunk, file, *span))
    table = {"at": [{"x": 1.0, "y": [2.0]}] * 60, "tags": pa.array([[("a", 1)]] * 60, pa.map_(pa.string(), pa.int8()))}
    table |= {"v": lists(matrix, fixed), "w": lists(-matrix, fixed)}
    pq.write_table(pa.table(table), tmp_path / "in.parquet", row_group_size=30)
    assert values(tmp_path / "in.parquet", 3, columns="w") == (-matrix).tolist()
    assert tried and bool(spans - {(0, 30)}) == fixed


def test_a_row_group_of_longer_lists_is_named(tmp_path, tried):
    pq.write_table(
        pa.table({"v": [[1.0, 2.0]] * 40 + [[1.0, 2.0, 3.0]] * 20}), tmp_path / "in.parquet", row_group_size=20
    )
    with pytest.raises(InputError, match=r"row 40 .*the list has 3 values"):
        values(tmp_path / "in.parquet", 3)
    assert tried


def test_arrow_tries_a_row_group_once_however_many_files_come_between(tmp_path, tried, monkeypatch):
    pq.write_table(pa.table({"x": np.arange(40.0)}), tmp_path / "in.parquet", row_group_size=20)
    (partition,) = partitions(tmp_path / "in.parquet")
    partition.source.read()
    parquet._footer.cache_clear()
    monkeypatch.delattr(parquet.ParquetFile, "_read_by_arrow")
    assert partition.source.read().values.ravel().tolist() == list(range(40))


def test_columns_of_one_name_are_left_to_arrow(tmp_path, tried):
    pq.write_table(pa.table([[1.0] * 20, [2.0] * 20], ["a", "a"]), tmp_path / "in.parquet")
    assert values(tmp_path / "in.parquet") == [[1, 2]] * 20 and not tried


def test_a_later_file_with_encrypted_columns_is_named(tmp_path, tried):
    write_encrypted(tmp_path / "b.parquet", plain_footer=True)
    pq.write_table(pa.table({"x": [1.0, 2.0]}), tmp_path / "a.parquet")
    with pytest.raises(InputError, match=r"b\.parquet is encrypted"):
        values(tmp_path)


def test_a_later_row_group_with_damaged_metadata_is_named(tmp_path, tried):
    sound = written(pa.table({"x": np.arange(41.0)}), row_group_size=21)
    # In Thrift's compact form, a list that counts the last group's nulls and its values. Arrow checks its length.
    counts, damaged = bytes([0x26, 0, 2 * 20]), bytes([0x16, 0x80, 0])
    if counts not in sound:
        pytest.skip("This Arrow writes no such list.")
    (tmp_path / "in.parquet").write_bytes(damaged.join(sound.rsplit(counts, 1)))
    with pytest.raises(InputError, match=r"Cannot read .*in\.parquet"):
        values(tmp_path / "in.parquet")
