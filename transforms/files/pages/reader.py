"""Which of a file's columns are decoded here, and their chunks."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import pyarrow as pa
import pyarrow.parquet as pq

from transforms.core.points import Array
from transforms.files.pages.chunks import TYPES, Chunk


class PageReader:
    """Of one file. Columns go by their names in its schema."""

    def __init__(self, file: pq.ParquetFile) -> None:
        self._file = file
        self._chunks: dict[tuple[int, str], Chunk | None] = {}

    @cached_property
    def plain(self) -> dict[str, int]:
        """The place of each column that is in no list or struct, and that Arrow gives as one of the `TYPES`.

        One that turns out not to suit is removed.
        """
        schema = self._file.schema_arrow
        types = {top.name: top.type for top in schema}
        if len(types) < len(schema):  # Some share a name.
            return {}
        plain = {physical: pa.from_numpy_dtype(dtype) for physical, dtype in TYPES.items()}
        return {
            column.name: place
            for place, column in enumerate(self._file.schema)
            if column.name == column.path and types.get(column.name, pa.null()) == plain.get(column.physical_type)
        }

    def read(self, source: pa.NativeFile, group: int, start: int, stop: int, names: Iterable[str]) -> dict[str, Array]:
        """Leaves out the columns that do not suit. Arrow must have read from each, as `Chunk.of` says."""
        found = {}
        for name in names:
            if (place := self.plain.get(name)) is not None and (group, name) not in self._chunks:
                self._chunks[group, name] = Chunk.of(self._file.metadata, group, place)
            chunk = self._chunks.get((group, name))
            if chunk and (values := chunk.read(source, start, stop)) is not None:
                found[name] = values
            else:
                self.plain.pop(name, None)
        return found
