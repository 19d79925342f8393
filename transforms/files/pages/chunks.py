"""A column chunk, which is one column of one row group: where its pages lie, and which of them hold some rows."""

from __future__ import annotations

import mmap
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from transforms.core.points import Array, Ints
from transforms.files.pages.decoding import decode, find_pages

#: The types that are decoded, by Parquet's names for them.
TYPES = {"FLOAT": np.float32, "DOUBLE": np.float64, "INT32": np.int32, "INT64": np.int64}
#: A chunk with more pages than this is read only whole.
_MOST_PAGES = 10_000


@dataclass
class Chunk:
    #: Its bytes in the file.
    begin: int
    end: int
    rows: int
    dtype: np.dtype
    snappy: bool
    #: The definition level of a value that is present.
    depth: int
    #: The length of each row's list, or 0 where a row is one number.
    width: int
    #: As `find_pages` lists them, once only some rows have been wanted.
    _pages: Ints | None = None

    @classmethod
    def of(cls, metadata: pq.FileMetaData, group: int, place: int) -> Chunk | None:
        """Of a column of one of the `TYPES`, or of lists of one, unless it is compressed by anything but Snappy.

        Arrow must have read from it before. Here it aborts the process if the metadata is damaged or encrypted.
        """
        rows, chunk = metadata.row_group(group).num_rows, metadata.row_group(group).column(place)
        begin, column = chunk.data_page_offset, metadata.schema.column(place)
        width = max(1, chunk.num_values // rows) if column.max_repetition_level else 0
        if chunk.compression not in ("SNAPPY", "UNCOMPRESSED") or chunk.num_values != rows * (width or 1):
            return None
        begin = chunk.dictionary_page_offset if 0 < (chunk.dictionary_page_offset or 0) < begin else begin
        end, dtype = begin + chunk.total_compressed_size, np.dtype(TYPES[column.physical_type])
        return cls(begin, end, rows, dtype, chunk.compression == "SNAPPY", column.max_definition_level, width)

    def read(self, file: pa.NativeFile, start: int, stop: int) -> Array | None:
        """Those rows, as a matrix if they are lists, or None if they cannot be decoded.

        The lists in pages that are not read are taken to have the same length.
        """
        values = self._values(file, start * (self.width or 1), stop * (self.width or 1))
        return values.reshape(-1, self.width) if self.width and values is not None else values

    @property
    def _count(self) -> int:
        return self.rows * (self.width or 1)

    def _values(self, file: pa.NativeFile, start: int, stop: int) -> Array | None:
        if not 0 < self.begin < self.end <= file.size():
            return None
        if stop - start == self._count:
            return self._decoded(self._bytes(file, 0, self.end - self.begin), 0, stop)
        if self._pages is None:
            self._pages = self._find_pages(file)
        if not len(self._pages):
            return None
        starts, offsets, use_dictionary = self._pages.T
        first, last = np.searchsorted(starts, start, "right") - 1, np.searchsorted(starts, stop)
        stored = self._bytes(file, offsets[first], offsets[last])
        if use_dictionary[first:last].any():
            stored = np.concatenate([self._bytes(file, 0, offsets[0]), stored])
        values = self._decoded(stored, starts[first], starts[last])
        return None if values is None else values[start - starts[first] : stop - starts[first]]

    def _decoded(self, stored: Array, start: int, stop: int) -> Array | None:
        values, size = np.empty(stop - start, self.dtype), self.dtype.itemsize
        # A page that is far larger than its column is more likely damaged than worth the memory.
        largest = 2 * size * self._count
        whole = decode(stored, self.snappy, self.depth, self.width, start, size, largest, values.view(np.uint8))
        return values if whole else None

    def _find_pages(self, file: pa.NativeFile) -> Ints:
        """Their headers are far apart, so the chunk is mapped and not read."""
        pages, before = np.empty((_MOST_PAGES + 1, 3), np.int64), self.begin % mmap.ALLOCATIONGRANULARITY
        size, offset = self.end - self.begin + before, self.begin - before
        try:
            mapped = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_COPY, offset=offset)
        except (OSError, ValueError):  # Not every file system can.
            return pages[:0]
        return pages[: find_pages(np.frombuffer(mapped, np.uint8, offset=before), self._count, pages)].copy()

    def _bytes(self, file: pa.NativeFile, start: int, stop: int) -> Array:
        """Counted from the chunk's first."""
        stored = np.empty(stop - start, np.uint8)
        file.seek(self.begin + start)
        return stored[: file.readinto(stored)]
