"""Profiles of columns that are only carried along. A cell that is no number there is passed over, and is no error."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pyarrow as pa

from transforms.core.errors import InputError
from transforms.core.points import Floats, Ints, objects
from transforms.explain.profiles import MOST_VALUES, Quantity, category_holders
from transforms.explain.tally import Tally
from transforms.tables import cells, spelling
from transforms.tables.carrying import carried
from transforms.tables.codings import category_weights
from transforms.tables.columns import Column
from transforms.tables.looks import looks_like
from transforms.tables.preparing import LEARNT_FROM, Sampler


def carried_quantities(columns: Sequence[Column], sampler: Sampler) -> tuple[Quantity, ...]:
    """Ids, free text, dates and lists get none."""
    columns, parts = [column for column in columns if column.type in ("number", "flag", "text")], []
    for batch, _ in sampler.batches(LEARNT_FROM) if columns else ():
        with contextlib.suppress(InputError):
            parts.append([_texts(each) for each in carried(batch, columns, {}).columns])
    found: list[Quantity] = []
    for column, runs in zip(columns, zip(*parts, strict=True), strict=False):
        texts = pa.concat_arrays(runs)
        if column.type == "number":
            numbers = _numbers(texts[:LEARNT_FROM], column)
            look = looks_like(column, numbers[np.isfinite(numbers)])
            found += [Quantity(column.name, "number")] * (look is None)
            if look != "code":
                continue
        elif looks_like(column, objects(texts[:LEARNT_FROM].drop_null().to_pylist())) in ("identifier", "free text"):
            continue
        common = category_weights(texts, np.ones(len(texts)))[:MOST_VALUES]
        if 2 * sum(count for _, count in common if count > 1) >= len(texts):
            found += [Quantity(column.name, "category", value) for value, _ in common]
    return tuple(found)


def tally_carried(
    table: pa.Table, columns: Sequence[Column], wanted: Sequence[Quantity], cluster: Ints, weights: Floats, k: int
) -> Tally:
    parts, by_name = [], {column.name: column for column in columns}
    for name, run in groupby(wanted, lambda quantity: quantity.column):
        some, column = list(run), cells.plain(table[name])
        if some[0].value is None:
            parts.append(Tally.of_numbers(_numbers(column, by_name[name])[:, None], cluster, weights, k))
        else:
            parts.append(Tally.of_shares(*category_holders(_texts(column), some), len(some), cluster, weights, k))
    return Tally.side_by_side(parts, k)


def _texts(column: pa.Array) -> pa.Array:
    return cells.plain(column).cast(pa.string())


def _numbers(column: pa.Array, described: Column) -> Floats:
    if pa.types.is_string(column.type):
        return spelling.parse(column, "," if described.decimal == "," else ".")
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
