"""Warnings about columns that would spoil the clusters."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from transforms.core.metrics import records
from transforms.core.plan import Plan
from transforms.core.points import Array
from transforms.tables import spelling
from transforms.tables.columns import Column, loose, words
from transforms.tables.features import Features
from transforms.tables.table import Table

_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|uuid|guid|idx|index|key|row|rowid)([\W_]\d*)?|id[\W_].*)|.*[a-z]I[Dd]")
#: How the name of a code ends, once it is `loose`. A count has such a word first, as in num_rooms.
_CODE_ENDING = re.compile(r"(zip|zip\d|postal|postcode|plz|code|fips|sku|phone|.num|.number|nbr|#)$")
_CODE_WORDS = {"no", "nr", "cd", "id", "store", "shop", "branch", "account", "ean", "upc", "isbn", "ssn"}
_DATE_WORDS = {"date", "day", "datetime", "timestamp", "dt", "dob", "at", "when", "datum", "fecha", "month", "week"}
#: The years 1950 to 2100 or so: in a spreadsheet's days, and in seconds and milliseconds since 1970.
_DATE_RANGES = ((18_000, 73_000), (1e8, 4e9), (1e11, 4e12))
_DATE_TEXT = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d\d(\d\d)?)([T ].*)?")
#: Fewer rows than this show no pattern.
_ENOUGH_ROWS = 20
#: A pattern counts if this share of the rows follow it. The data is dirty.
_MOSTLY = 0.9
#: A column this many times as spread as every other decides the clusters alone.
_DROWNS = 20
#: Edit distance takes time in proportion to the square of this, and about a second for 10,000 such pairs.
_LONG_STRING = 2000
_SET_ASIDE = "Drop it, unless you mean that. Setting it aside takes `exclude_columns`. An id goes in `id_column`."


def warnings(table: Table, values: Array, chosen: Features, plan: Plan, more: Callable[[], Array]) -> Iterator[str]:
    """`values` are a sample's. The first rows of a sorted table say little of its spread, so `more` gives others."""
    if plan.resolved_metric.name == "levenshtein" and len(values) and np.median(list(map(len, values))) > _LONG_STRING:
        yield f"Most strings have over {_LONG_STRING:,} characters, so this will be slow. Shorter ones would help."
    if chosen.form not in ("vector", "record") or chosen.boxed or chosen.width != len(chosen.features):
        return
    if len(values) < 2:
        return
    for name, cells in zip(chosen.names, records.fields(values) or list(values.T), strict=True):
        cells = cells[np.not_equal(cells, np.array(None)) if cells.dtype == object else np.isfinite(cells)]
        if not len(cells):
            continue
        kind = _category_looks_like(name, cells) if cells.dtype == object else _looks_like(table.column(name), cells)
        if kind:
            yield f"The column {name!r} looks like {kind}. {_SET_ASIDE}"
    if plan.resolved_metric.name == "gower":
        for column in filter(None, map(table.columns.find, chosen.left_out)):
            if column.type == "time":
                yield f"The dates in {column.name!r} are not used. To use them, name every column in `columns`."
    if plan.resolved_metric.scalable and plan.scale == "none" and chosen.width > 1 and len(values) >= _ENOUGH_ROWS:
        at, times = _widest(values)
        at, times = _widest(more()) if times > _DROWNS else (at, times)
        if times > _DROWNS:
            yield (
                f"The column {chosen.names[at]!r} is {times:,.0f} times as spread as any other, so it drowns them. "
                'Use `scale="robust"` or `scale="standard"`, unless you mean that.'
            )


def _widest(values: Array) -> tuple[int, float]:
    """The most spread column, and how many times the next one's its spread is."""
    values = np.where(np.isfinite(values), values / 2, np.where(np.isfinite(values).any(axis=0), np.nan, 0))
    low, high = (np.nanquantile if np.isnan(values).any() else np.quantile)(values, [0.05, 0.95], axis=0)
    second, first = np.argsort(high - low)[-2:]
    return int(first), float((high - low)[first]) / float((high - low)[second] or np.inf)


def _category_looks_like(name: str, cells: Array) -> str | None:
    if np.mean([bool(_DATE_TEXT.fullmatch(cell)) for cell in cells]) > _MOSTLY:
        return "dates, but is text, so near days count as far apart"
    if (_ID_NAME.fullmatch(name) or len(cells) >= _ENOUGH_ROWS) and len(set(cells)) == len(cells):
        return "an identifier"
    if 0.5 <= np.mean(~np.isnan(spelling.parse(pa.array(cells.tolist()), "."))) < 1:
        return "numbers, but holds some text, so near values count as far apart"
    return None


def _looks_like(column: Column, cells: Array) -> str | None:
    """What a column that is used as a quantity is instead."""
    if column.type in ("time", "duration", "flag"):
        return None
    if column.categorical or column.padded:
        return "a code, whose size means nothing"
    # NO2 is no number, in the sense of a code.
    named = set(words(column.name)[-1:]) - ({"no"} if re.search(r"NO\d", column.name) else set())
    if (named & _DATE_WORDS or "date" in words(column.name) or loose(column.name).endswith("date")) and any(
        np.mean((low <= cells) & (cells <= high)) > _MOSTLY for low, high in _DATE_RANGES
    ):
        return "a date, stored as a count of days or seconds"
    if not (cells == np.round(cells)).all():
        return None
    distinct = np.unique(cells)
    if len(distinct) > 1 and np.mean(_is_packed_date(cells)) > _MOSTLY:
        return "a date, stored as its digits"
    counts_up = len(cells) >= _ENOUGH_ROWS and (np.diff(distinct) == 1).sum() > _MOSTLY * (len(cells) - 1)
    if counts_up or (_ID_NAME.fullmatch(column.name) and len(distinct) > _MOSTLY * len(cells)):
        return "an identifier"
    if len(distinct) > 2 and (named & _CODE_WORDS or _CODE_ENDING.search(loose(column.name))):
        return "a code, whose size means nothing"
    return None


def _is_packed_date(cells: Array) -> Array:
    """As in 20241231."""
    year, month, day = cells // 10_000, cells // 100 % 100, cells % 100
    return np.asarray((year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31))
