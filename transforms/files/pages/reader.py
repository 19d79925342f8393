"""Which of a file's columns are decoded here, and their chunks."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate

import pyarrow as pa
import pyarrow.parquet as pq

from transforms.core.points import Array
from transforms.files.pages.chunks import TYPES, Chunk
from transforms.tables.schema import is_list


class PageReader:
    """Of one file. Columns go by their names in its schema."""

    def __init__(self, file: pq.ParquetFile) -> None:
        self._file = file
        self._chunks: dict[tuple[int, str], Chunk | None] = {}

    @cached_property
    def plain(self) -> dict[str, int]:
        """The place of each column that is in no struct, and that Arrow gives as one of the `TYPES` or as lists of one.

        One that turns out not to suit is removed.
        """
        schema, stored = self._file.schema_arrow, self._file.schema
        *places, leaves = accumulate(map(_leaves, schema.types), initial=0)
        if len(self.types) < len(schema) or leaves != len(stored):  # Some share a name, or have a type that is new.
            return {}
        plain = {physical: pa.from_numpy_dtype(dtype) for physical, dtype in TYPES.items()}
        return {
            name: place
            for (name, kind), place in zip(self.types.items(), places, strict=True)
            if (kind.value_type if is_list(kind) else kind) == plain.get(stored[place].physical_type)
        }

    @cached_property
    def types(self) -> dict[str, pa.DataType]:
        return {top.name: top.type for top in self._file.schema_arrow}

    def suits(self, name: str, lists: bool, whole: bool) -> bool:
        """For reading numbers or `lists`. Where a list's type has no length, only a `whole` chunk shows its rows."""
        kind = self.types.get(name)
        return name in self.plain and is_list(kind) == lists and (whole or not lists or hasattr(kind, "list_size"))

    def read(self, source: pa.NativeFile, group: int, start: int, stop: int, names: Iterable[str]) -> dict[str, Array]:
        """Leaves out the columns that do not suit. Arrow must have read from each, as `Chunk.of` says."""
        found = {}
        for name in names:
            if (place := self.plain.get(name)) is not None and (group, name) not in self._chunks:
                self._chunks[group, name] = Chunk.of(self._file.metadata, group, place)
            chunk = self._chunks.get((group, name))
            full = chunk and chunk.width == getattr(self.types[name], "list_size", chunk.width)
            if chunk and full and (values := chunk.read(source, start, stop)) is not None:
                found[name] = values
            else:
                self.plain.pop(name, None)
        return found


def _leaves(kind: pa.DataType) -> int:
    """How many of Parquet's columns it takes."""
    kind = getattr(kind, "storage_type", kind)
    return sum(_leaves(kind.field(at).type) for at in range(kind.num_fields)) or 1
