"""Parquet. A segment is a row group."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from transforms.core.errors import InputError
from transforms.files import cursors, storage
from transforms.files.base import Segment, TableFile
from transforms.tables.columns import Columns
from transforms.tables.schema import Field, fields_of
from transforms.tables.table import SAMPLE_ROWS, Want

_BATCH_BYTES = 8 << 20


@dataclass(frozen=True)
class _Footer:
    metadata: pq.FileMetaData
    fields: dict[str, Field]


class ParquetFile(TableFile):
    extensions = (".parquet", ".parq", ".pq")
    packed = True

    def _open(self) -> None:
        with self._naming_encryption():
            columns = (field.column for field in _footer(self.path, self.stamp).fields.values())
        # In a stored table a time is more often a record of when the row was written than a feature.
        self.columns = Columns(replace(c, use="named") if c.type in ("time", "duration") else c for c in columns)
        # Some writers leave the footer's own total at 0.
        segments = self.segments([])
        self.rows, self.head = sum(segment.rows for segment in segments), next(iter(segments), None)

    def segments(self, scanned: Sequence[Any]) -> list[Segment]:
        metadata, found, row = _footer(self.path, self.stamp).metadata, [], 0
        for group in range(metadata.num_row_groups):
            if rows := metadata.row_group(group).num_rows:
                found.append(Segment(row, rows, group, group + 1))
                row += rows
        return found

    def read(self, segment: Segment, start: int, stop: int, wanted: Mapping[str, Want]) -> dict[str, Any]:
        footer = _footer(self.path, self.stamp)
        names = list(dict.fromkeys(".".join(footer.fields[name].path) for name in wanted))

        def batches() -> Iterator[pa.RecordBatch]:
            stored = footer.metadata.row_group(segment.begin).total_byte_size
            size = max(1, _BATCH_BYTES * segment.rows // max(1, stored))
            size = size if stop > SAMPLE_ROWS else min(size, stop)
            with storage.open_arrow(self.path) as source:
                file = pq.ParquetFile(source, metadata=footer.metadata, buffer_size=1 << 16, pre_buffer=False)
                yield from file.iter_batches(size, [segment.begin], names, use_threads=False)

        with self._naming_encryption():
            if stop - start == segment.rows:
                with storage.open_arrow(self.path) as source:
                    file = pq.ParquetFile(source, metadata=footer.metadata, pre_buffer=False)
                    table = file.read_row_group(segment.begin, names, use_threads=False)
            else:
                key = (self.path, self.stamp, segment.begin, *names)
                # A cursor that only sampled the head has batches too small to go on with.
                keep = SAMPLE_ROWS < stop < segment.rows
                table = pa.Table.from_batches(cursors.read(key, batches, start, stop, keep))
        return {name: footer.fields[name].cells(table) for name in wanted}

    @contextmanager
    def _naming_encryption(self) -> Iterator[None]:
        try:
            yield
        except (OSError, pa.ArrowException) as error:
            if "crypt" not in str(error).replace(self.path, "").lower():
                raise
            raise InputError(f"{self.name} is encrypted Parquet. Decrypt it first, with its keys.") from error


@functools.lru_cache(maxsize=8)
def _footer(path: str, stamp: storage.Stamp) -> _Footer:
    with storage.open_arrow(path) as source:
        file = pq.ParquetFile(source)
        return _Footer(file.metadata, fields_of(file.schema_arrow))
