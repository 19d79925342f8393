"""Turns one column's cells into numbers, vectors, strings or sets. A cell that is none of these is an error."""

from __future__ import annotations

import ast
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.input import spelling
from pipeline.input.parquet import is_list
from pipeline.input.spelling import AMBIGUOUS, MISSING, MISSING_NUMBER, Readings
from pipeline.input.table import Column, TableFile
from transforms.core.errors import InputError
from transforms.core.points import Array, Floats, objects

_SECONDS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


@dataclass(frozen=True)
class Origin:
    """Where cells came from."""

    file: TableFile
    column: Column
    first_row: int

    def error(self, at: int, fault: str) -> InputError:
        return InputError(f"{self.file.place(self.first_row + int(at))}, column {self.column.name!r}: {fault}")


def plain(cells: Any) -> pa.Array:
    """One Arrow array, in no special encoding."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
    cells = pa.array(cells) if isinstance(cells, np.ndarray) else cells
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    return (
        cells.cast(pa.string())
        if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type)
        else cells
    )


def numbers(cells: Any, origin: Origin) -> Array:
    """Numbers of any dtype, with NaN where one is missing. A time is its seconds since 1970."""
    values = cells if isinstance(cells, np.ndarray) else _numbers(plain(cells), origin)
    return without_sentinels(values, origin)


def without_sentinels(values: Array, origin: Origin) -> Array:
    """NaN in place of the numbers in `--na_values`, however the file spelt them."""
    if spelt := origin.file.reading.na_values:
        sentinels = spelling.parse(pa.array(spelt), ".")
        with np.errstate(over="ignore"):
            found = np.isin(values, sentinels.astype(values.dtype) if values.dtype.kind == "f" else sentinels)
        return np.where(found, np.nan, values) if found.any() else values
    return values


def _numbers(cells: pa.Array, origin: Origin) -> Array:
    if pa.types.is_string(cells.type):
        return _spelt_numbers(cells, origin)
    if pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp("s")) if pa.types.is_date(cells.type) else cells
        return np.asarray(cells.cast(pa.int64()).to_numpy(zero_copy_only=False) / _SECONDS[cells.type.unit])
    if not (pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)):
        if pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type):
            raise origin.error(0, f"it holds {cells.type}, not numbers. Leave it out with --exclude_columns.")
        cells = cells.cast(pa.float64())
    return np.asarray(cells.to_numpy(zero_copy_only=False))


def _spelt_numbers(cells: pa.Array, origin: Origin) -> Floats:
    reading = origin.file.reading
    missing = spelling.is_missing(cells, reading, MISSING + MISSING_NUMBER)
    decimal = reading.decimal or origin.column.decimal
    if decimal in (None, AMBIGUOUS):
        both = Readings.of(cells)
        decimal = both.decimal()
        for at in np.flatnonzero(both.doubtful)[:1] if decimal is None else ():
            cell = cells[at].as_py()
            if "," in cell or getattr(origin.file, "delimiter", None) == ";":
                raise origin.error(
                    at, f"{cell!r} could be {both.point[at]:g} or {both.comma[at]:g}. Give --decimal=. or --decimal=,"
                )
    values = spelling.parse(cells, decimal or ".")
    if origin.column.type == "flag":
        values = np.where(np.isnan(values), spelling.parse_flags(cells), values)
    for at in np.flatnonzero(np.isnan(values) & ~missing)[:1]:
        cell = cells[at].as_py()
        cure = "check --decimal, " if Readings.of(cells[at : at + 1]).numeric[0] else ""
        raise origin.error(
            at,
            f"{cell[:60]!r} is not a number. Mend it, {cure}list it in --na_values with --missing=skip, "
            "or leave the column out with --exclude_columns.",
        )
    values[missing] = np.nan
    return values


def lists_of_numbers(cells: pa.Array, origin: Origin) -> pa.Array:
    """A list column as it is, or one from text such as [1, 2.5]."""
    if is_list(cells.type):
        return cells
    if not pa.types.is_string(cells.type):
        raise origin.error(0, f"it holds {cells.type}, where the other files hold lists of numbers.")
    missing = spelling.is_missing(cells, origin.file.reading, MISSING + MISSING_NUMBER)
    inner = pc.if_else(missing, None, pc.utf8_trim(cells, "[] \t\r\n"))
    lists = pc.split_pattern_regex(inner, r"\s*,\s*|\s+")
    items = lists.flatten()
    values = spelling.parse(items, ".")
    for at in np.flatnonzero(
        np.isnan(values) & ~spelling.is_missing(items, origin.file.reading, MISSING + MISSING_NUMBER)
    )[:1]:
        raise origin.error(
            lists.value_parent_indices()[at].as_py(), f"{items[at].as_py()[:60]!r} is not a number. Mend it."
        )
    return pa.ListArray.from_arrays(lists.offsets, values, mask=pa.array(missing))


def vectors(cells: Any, origin: Origin, width: int) -> Array:
    """A matrix, with a row of NaN where a list is missing or empty."""
    lists = lists_of_numbers(plain(cells), origin)
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    for at in np.flatnonzero((lengths != width) & (lengths > 0))[:1]:
        raise origin.error(at, f"the list has {lengths[at]} values, and the others have {width}. All need as many.")
    present = numbers(lists.flatten(), origin).reshape(-1, width)
    if lengths.all():
        return present
    matrix = np.full((len(lists), width), np.nan)
    matrix[lengths > 0] = present
    return matrix


def texts(cells: Any, origin: Origin, spellings: Sequence[str]) -> pa.Array:
    """Strings, with null where one is missing. `spellings` count only in a file that holds nothing but text."""
    cells, textual = plain(cells), origin.file.textual
    if pa.types.is_nested(cells.type):
        raise origin.error(0, f"it holds {cells.type}, not text. Name another column with --columns.")
    cells = cells.cast(pa.string())
    missing = spelling.is_missing(cells, origin.file.reading, ("", *spellings) if textual else ())
    return pc.if_else(missing, None, spelling.trimmed(cells) if textual else cells)


def usual_separator(cells: pa.Array) -> str | None:
    """What separates the items in a column of text: the commonest of a few marks, or else spaces."""
    if not pa.types.is_string(cells.type):
        return None
    counts = {mark: pc.sum(pc.match_substring(cells, mark)).as_py() or 0 for mark in ",;|\t"}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else " "


def sets(cells: Any, origin: Origin, separator: str | None) -> Array:
    """Frozen sets, with None where one is missing."""
    cells = plain(cells)
    if is_list(cells.type):
        if pa.types.is_nested(cells.type.value_type):
            raise origin.error(0, f"it holds {cells.type}. The items of a set must be strings or numbers.")
        return objects(None if items is None else frozenset(items) - {None} for items in cells.to_pylist())
    separator = separator or usual_separator(cells)
    return objects(
        None if text is None else _items(text, separator) for text in texts(cells, origin, MISSING).to_pylist()
    )


def _items(text: str, separator: str | None) -> frozenset[str]:
    if text[:1] + text[-1:] in ("[]", "{}"):  # As JSON or pandas writes a list.
        for read in (json.loads, ast.literal_eval):
            try:
                return frozenset(str(item) for item in read(text) if item is not None)
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                continue
        text = text[1:-1]
    return frozenset(map(str.strip, text.split(None if separator == " " else separator))) - {""}
