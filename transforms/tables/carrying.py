"""Columns that are only passed on to the output, with their types."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa

from transforms.tables import cells, spelling, vectors
from transforms.tables.columns import Column
from transforms.tables.table import Batch


def carried(batch: Batch, columns: Sequence[Column]) -> pa.Table:
    """As they are stored. Text has no types, so it gets those of `columns`. A column that the table lacks is null."""
    table = batch.table
    own = {column.name: found for column in columns if (found := table.columns.find(column.name))}
    read = batch.read({found.name: "id" for found in own.values()})
    arrays = []
    for column in columns:
        array = read[own[column.name].name] if column.name in own else pa.nulls(len(batch))
        if column.name in own and own[column.name].spelt:
            array = _typed(cells.plain(array), column, cells.Origin(table, own[column.name], batch.first_row))
        arrays.append(array)
    return pa.table(arrays, [column.name for column in columns])


def _typed(texts: pa.Array, column: Column, origin: cells.Origin) -> pa.Array:
    if column.type == "flag":
        return pa.array(cells.numbers(texts, origin), from_pandas=True).cast(pa.bool_())
    if column.type == "number" and not column.padded:
        return pa.array(cells.numbers(texts, origin), pa.float64(), from_pandas=True)
    if column.type == "vector":
        return vectors.as_lists(texts, origin)
    return spelling.trimmed(texts) if origin.table.textual else texts
