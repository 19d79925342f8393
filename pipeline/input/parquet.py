"""Parquet. A segment is a row group."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pipeline import storage
from pipeline.input import cursors
from pipeline.input.table import SAMPLE_ROWS, Column, Segment, TableFile, Type, Want

_BATCH_BYTES = 8 << 20


class ParquetFile(TableFile):
    extensions = (".parquet", ".parq", ".pq")
    packed = True

    def _open(self) -> None:
        footer = _footer(self.path, self.stamp)
        self.columns = [_column(field) for field in footer.schema.to_arrow_schema()]
        self.rows, self.head = footer.num_rows, next(iter(self.segments([])), None)

    def segments(self, scanned: Sequence[Any]) -> list[Segment]:
        footer, found, row = _footer(self.path, self.stamp), [], 0
        for group in range(footer.num_row_groups):
            if rows := footer.row_group(group).num_rows:
                found.append(Segment(row, rows, group, group + 1))
                row += rows
        return found

    def read(self, segment: Segment, start: int, stop: int, wanted: Mapping[str, Want]) -> dict[str, Any]:
        names, footer = list(wanted), _footer(self.path, self.stamp)

        def batches() -> Iterator[pa.RecordBatch]:
            size = max(1, _BATCH_BYTES * segment.rows // max(1, footer.row_group(segment.begin).total_byte_size))
            size = size if stop > SAMPLE_ROWS else min(size, stop)
            with storage.open_arrow(self.path) as source:
                file = pq.ParquetFile(source, metadata=footer, buffer_size=1 << 16, pre_buffer=False)
                yield from file.iter_batches(size, [segment.begin], names, use_threads=False)

        if stop - start == segment.rows:
            with storage.open_arrow(self.path) as source:
                file = pq.ParquetFile(source, metadata=footer, pre_buffer=False)
                table = file.read_row_group(segment.begin, names, use_threads=False)
        else:
            key = (self.path, self.stamp, segment.begin, *names)
            # A cursor that only sampled the head has batches too small to go on with.
            keep = SAMPLE_ROWS < stop < segment.rows
            table = pa.Table.from_batches(cursors.read(key, batches, start, stop, keep))
        return {name: table[name] for name in names}


@functools.lru_cache(maxsize=8)
def _footer(path: str, stamp: storage.Stamp) -> pq.FileMetaData:
    with storage.open_arrow(path) as source:
        return pq.read_metadata(source)


def is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def _column(field: pa.Field) -> Column:
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    item = kind.value_type if is_list(kind) else kind
    exact = pa.types.is_integer(item) or pa.types.is_boolean(item)
    narrow = item.bit_width <= (16 if exact else 32) if exact or pa.types.is_floating(item) else False
    return Column(field.name, "index" if field.name.startswith("__index_level_") else _type(kind), narrow)


def _type(kind: pa.DataType) -> Type:
    types = pa.types
    if is_list(kind):
        return "vector" if _type(kind.value_type) == "number" else "list"
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return "number"
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return "text"
    if types.is_boolean(kind):
        return "flag"
    return "time" if types.is_timestamp(kind) or types.is_date(kind) else "empty" if types.is_null(kind) else "other"
