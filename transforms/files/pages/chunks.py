"""A column chunk, which is one column of one row group: where its pages lie, and which of them hold some rows."""

from __future__ import annotations

import bisect
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from transforms.core.points import Array
from transforms.files.pages.decoding import decode, page_header

#: The types that are decoded, by Parquet's names for them.
TYPES = {"FLOAT": np.float32, "DOUBLE": np.float64, "INT32": np.int32, "INT64": np.int64}
#: The header of a page of numbers takes fewer bytes than this.
_HEADER_BYTES = 256


def plain_columns(file: pq.ParquetFile) -> dict[str, int]:
    """By name, the place of each column that is in no list or struct, and that Arrow gives as one of the `TYPES`."""
    types = {top.name: top.type for top in file.schema_arrow}
    if len(types) < len(file.schema_arrow):  # Some share a name.
        return {}
    plain = {physical: pa.from_numpy_dtype(dtype) for physical, dtype in TYPES.items()}
    return {
        column.name: place
        for place, column in enumerate(file.schema)
        if column.name == column.path and types.get(column.name, pa.null()) == plain.get(column.physical_type)
    }


class _Page(NamedTuple):
    first_row: int
    offset: int
    uses_dictionary: bool


@dataclass
class Chunk:
    #: Its bytes in the file.
    begin: int
    end: int
    rows: int
    dtype: np.dtype
    snappy: bool
    optional: bool
    #: Its data pages, and then one that marks their end. They are found when only some rows are first wanted.
    _pages: list[_Page] | None = None

    @classmethod
    def of(cls, metadata: pq.FileMetaData, group: int, place: int) -> Chunk | None:
        """Of one of the `plain_columns`, unless it is compressed by something other than Snappy.

        Arrow must have read from it before. Here it aborts the process if the metadata is damaged or encrypted.
        """
        rows, chunk = metadata.row_group(group).num_rows, metadata.row_group(group).column(place)
        if chunk.compression not in ("SNAPPY", "UNCOMPRESSED") or chunk.num_values != rows:
            return None
        begin, column = chunk.data_page_offset, metadata.schema.column(place)
        begin = chunk.dictionary_page_offset if 0 < (chunk.dictionary_page_offset or 0) < begin else begin
        end, dtype = begin + chunk.total_compressed_size, np.dtype(TYPES[column.physical_type])
        return cls(begin, end, rows, dtype, chunk.compression == "SNAPPY", column.max_definition_level > 0)

    def read(self, file: pa.NativeFile, start: int, stop: int) -> Array | None:
        """Those rows, or None if they cannot be decoded."""
        if not 0 < self.begin < self.end <= file.size():
            return None
        if stop - start == self.rows:
            return self._decoded(_bytes(file, self.begin, self.end), self.rows)
        if (pages := self._pages or self._find_pages(file)) is None:
            return None
        self._pages, first_rows = pages, [page.first_row for page in pages]
        first, last = bisect.bisect_right(first_rows, start) - 1, bisect.bisect_left(first_rows, stop)
        stored = _bytes(file, pages[first].offset, pages[last].offset)
        if any(page.uses_dictionary for page in pages[first:last]):
            stored = np.concatenate([_bytes(file, self.begin, pages[0].offset), stored])
        values = self._decoded(stored, first_rows[last] - first_rows[first])
        return None if values is None else values[start - first_rows[first] : stop - first_rows[first]]

    def _decoded(self, stored: Array, rows: int) -> Array | None:
        values, size = np.empty(rows, self.dtype), self.dtype.itemsize
        # A page that is far larger than its column is more likely damaged than worth the memory.
        whole = decode(stored, self.snappy, self.optional, size, 2 * size * self.rows, values.view(np.uint8))
        return values if whole else None

    def _find_pages(self, file: pa.NativeFile) -> list[_Page] | None:
        pages, row, offset = [], 0, self.begin
        while row < self.rows and offset < self.end:
            size, rows, uses_dictionary = page_header(_bytes(file, offset, offset + _HEADER_BYTES))
            if not size:
                return None
            pages += [_Page(row, offset, uses_dictionary)] if rows else []
            row, offset = row + rows, offset + size
        return [*pages, _Page(row, offset, False)] if row == self.rows and offset <= self.end else None


def _bytes(file: pa.NativeFile, begin: int, end: int) -> Array:
    stored = np.empty(end - begin, np.uint8)
    file.seek(begin)
    return stored[: file.readinto(stored)]
