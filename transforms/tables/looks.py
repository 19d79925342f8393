"""What a sample shows a column to be, where that is not a quantity or a category."""

from __future__ import annotations

import re
from collections import Counter
from typing import Literal

import numpy as np
import pyarrow as pa

from transforms.core.points import Array
from transforms.tables import spelling
from transforms.tables.columns import Column, loose, words

Look = Literal["identifier", "code", "free text", "date as text", "date as count", "date as digits", "numbers as text"]

_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|uuid|guid|idx|index|key|row|rowid)([\W_]\d*)?|id[\W_].*)|.*[a-z]I[Dd]")
#: How the name of a code ends, once it is `loose`. A count has such a word first, as in num_rooms.
_CODE_ENDING = re.compile(r"(zip|zip\d|postal|postcode|plz|code|fips|sku|phone|.num|.number|nbr|#)$")
_CODE_WORDS = {"no", "nr", "cd", "id", "store", "shop", "branch", "account", "ean", "upc", "isbn", "ssn"}
_DATE_WORDS = {"date", "day", "datetime", "timestamp", "dt", "dob", "at", "when", "datum", "fecha", "month", "week"}
#: The years 1950 to 2100 or so: in a spreadsheet's days, and in seconds and milliseconds since 1970.
_DATE_RANGES = ((18_000, 73_000), (1e8, 4e9), (1e11, 4e12))
_DATE_TEXT = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d\d(\d\d)?)([T ].*)?")
#: Fewer rows than this show no pattern.
ENOUGH_ROWS = 20
#: A pattern counts if this share of the rows follow it. The data is dirty.
_MOSTLY = 0.9
#: An identifier has at most this many words.
_WORDS_IN_A_NAME = 4


def looks_like(column: Column, cells: Array) -> Look | None:
    """`cells` are numbers or strings, and none is missing."""
    if not len(cells):
        return None
    return _text_looks_like(column.name, cells) if cells.dtype == object else _numbers_look_like(column, cells)


def named_as_id(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def usual_words(cells: Array | list[str]) -> float:
    """How many words a typical cell has."""
    return float(np.median([len(cell.split()) for cell in cells])) if len(cells) else 0


def _text_looks_like(name: str, cells: Array) -> Look | None:
    counts = Counter(cells.tolist())
    distinct, enough, weights = len(counts), len(cells) >= ENOUGH_ROWS, list(counts.values())
    if np.average([bool(_DATE_TEXT.fullmatch(cell)) for cell in counts], weights=weights) > _MOSTLY:
        return "date as text"
    if (named_as_id(name) or enough) and distinct == len(cells) and usual_words(cells) <= _WORDS_IN_A_NAME:
        return "identifier"
    if 0.5 <= np.average(~np.isnan(spelling.parse(pa.array(list(counts)), ".")), weights=weights) < 1:
        return "numbers as text"
    return "free text" if enough and 2 * distinct > len(cells) else None


def _numbers_look_like(column: Column, cells: Array) -> Look | None:
    if column.type in ("time", "duration", "flag"):
        return None
    if column.categorical or column.padded:
        return "code"
    # A name that ends in a digit, as NO2 does, does not end in its last word.
    named = set(words(column.name)[-1:]) - ({"no"} if re.search(r"(?i)no\d+$", column.name) else set())
    if (named & _DATE_WORDS or "date" in words(column.name) or loose(column.name).endswith("date")) and any(
        np.mean((low <= cells) & (cells <= high)) > _MOSTLY for low, high in _DATE_RANGES
    ):
        return "date as count"
    if not (cells == np.round(cells)).all():
        return None
    distinct = np.unique(cells)
    if len(distinct) > 1 and np.mean(_is_packed_date(cells)) > _MOSTLY:
        return "date as digits"
    counts_up = len(cells) >= ENOUGH_ROWS and (np.diff(distinct) == 1).sum() > _MOSTLY * (len(cells) - 1)
    if counts_up or (named_as_id(column.name) and len(distinct) > _MOSTLY * len(cells)):
        return "identifier"
    if len(distinct) > 2 and (named & _CODE_WORDS or _CODE_ENDING.search(loose(column.name))):
        return "code"
    return None


def _is_packed_date(cells: Array) -> Array:
    """As in 20241231."""
    year, month, day = cells // 10_000, cells // 100 % 100, cells % 100
    return np.asarray((year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31))
