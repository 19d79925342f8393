"""Numbers and missing values as people spell them, and what a sample of cells shows of its columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.input.table import Column, Reading, Type
from transforms.core.points import Array, Floats

#: Missing in any column but one of free text. Case does not matter.
MISSING = (
    *("", "?", "na", "n/a", "n.a.", "nan", "null", "\\n", "<na>", "<null>", "(null)"),
    *("#n/a", "#n/a n/a", "#na", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"),
    *("#error!", "#nv", "#wert!", "#zahl!", "#bezug!"),
)
#: Also missing among numbers. Among categories these could be real.
MISSING_NUMBER = (
    *("none", "nil", "missing", "nat", "-nan", "-", "--", "–", "—", ".", ".."),
    *(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")),
)
#: A column's decimal mark where its cells could be read either way.
AMBIGUOUS = "?"

_TRUE, _FALSE = ("true", "yes"), ("false", "no")
_GAPS = " '’\u00a0\u202f\u2009"
_PADDING = " \t\r\n\u00a0\u202f\u2009\u200b\ufeff\x1a\0"


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, _PADDING)


def is_missing(cells: pa.Array, reading: Reading, spellings: Sequence[str]) -> Array:
    """Which cells are null, or spelt in one of `spellings` or `--na_values`."""
    usual = spellings if reading.default_na else [each for each in spellings if not each]
    return _among(pc.utf8_lower(trimmed(cells)), [*usual, *map(str.lower, reading.na_values), None])


def _among(cells: pa.Array, words: Sequence[str | None]) -> Array:
    return np.asarray(pc.is_in(cells, pa.array(words, cells.type)))


def parse(cells: pa.Array, decimal: str) -> Floats:
    """The numbers that `cells` spell with that decimal mark, and NaN for the rest."""
    cells = trimmed(cells.fill_null(""))
    if decimal == ".":
        try:
            return np.array(pc.cast(cells, pa.float64()))
        except pa.ArrowInvalid:
            pass
    percent = np.asarray(pc.ends_with(cells, "%"))
    for pattern, replacement in (
        (r'^\'|^="|"$|\p{Zs}?[%$€£¥₹]\p{Zs}?', ""),  # A spreadsheet's ways to keep text, and units that are signs.
        (r"^[−–]", "-"),
        (r"^\(([\d.,].*)\)$", r"-\1"),  # Accountants' negatives.
        (r"^([\d.,]+)-$", r"-\1"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    group, mark = f"[{'.' if decimal == ',' else ','}{_GAPS}]", f"[{decimal}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"
    valid = pc.match_substring_regex(cells, rf"^[+-]?({whole}({mark}\d*)?|{mark}\d+)([eE][+-]?\d+)?$")
    plain = pc.replace_substring(pc.replace_substring_regex(cells, group, ""), decimal, ".")
    valid = pc.and_(valid, pc.less(pc.count_substring(plain, "."), 2))
    numbers = np.array(pc.cast(pc.if_else(valid, plain, "nan"), pa.float64()))
    numbers[percent] /= 100
    return numbers


def parse_flags(cells: pa.Array) -> Floats:
    words = pc.utf8_lower(trimmed(cells))
    return np.where(_among(words, _TRUE), 1, np.where(_among(words, _FALSE), 0, np.nan))


@dataclass(frozen=True)
class Readings:
    """Cells read with each decimal mark."""

    point: Floats
    comma: Floats

    @classmethod
    def of(cls, cells: pa.Array) -> Readings:
        return cls(parse(cells, "."), parse(cells, ","))

    @property
    def numeric(self) -> Array:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def doubtful(self) -> Array:
        """The cells, such as 1,234, that are a different number each way."""
        return ~np.isnan(self.point) & ~np.isnan(self.comma) & (self.point != self.comma)

    def decimal(self) -> str | None:
        """The mark that more cells need, if any does."""
        lead = int(np.isnan(self.comma).sum()) - int(np.isnan(self.point).sum())
        return "." if lead > 0 else "," if lead < 0 else None


class Sample:
    """The first rows of a text file, with each cell judged. Masks have shape (rows, columns)."""

    def __init__(self, rows: Sequence[Sequence[str | None]], width: int, reading: Reading) -> None:
        self._reading, shape = reading, (len(rows), width)
        cells = pa.array([cell for row in rows for cell in (*row, *[""] * (width - len(row)))[:width]], pa.string())
        both = Readings.of(cells)
        self.readings = Readings(both.point.reshape(shape), both.comma.reshape(shape))
        self.missing = is_missing(cells, reading, MISSING + MISSING_NUMBER).reshape(shape)
        self.numeric = self.readings.numeric & ~self.missing
        self._commas = np.asarray(pc.match_substring(cells.fill_null(""), ",")).reshape(shape)
        self._flags = ~np.isnan(parse_flags(cells)).reshape(shape)
        vectors = pc.match_substring_regex(cells.fill_null(""), r"^\s*\[[-+.,\seE]*\d[-+.,\d\seE]*\]\s*$")
        self._vectors = np.asarray(vectors).reshape(shape)

    def types(self, first: int = 0) -> list[Type]:
        """Each column's type, from row `first` on. Half of its cells make it numeric, so a bad one cannot hide it."""
        present = (~self.missing[first:]).sum(axis=0)
        numbers, flags, vectors = (mask[first:].sum(axis=0) for mask in (self.numeric, self._flags, self._vectors))
        tests = [present == 0, 2 * numbers >= present, flags == present, 2 * vectors >= present]
        types: list[Type] = np.select(tests, ["empty", "number", "flag", "vector"], "text").tolist()
        return types

    def columns(self, names: Sequence[str], usual: str | None, first: int = 0) -> list[Column]:
        """A column's decimal mark is its own, or else the file's, or else `usual` if only points are in doubt."""
        types, point, comma = self.types(first), self.readings.point[first:], self.readings.comma[first:]
        numeric = np.array(types) == "number"
        shared = self._reading.decimal or Readings(point[:, numeric], comma[:, numeric]).decimal()
        columns = []
        for j, (name, kind) in enumerate(zip(names, types, strict=True)):
            own = Readings(point[:, j], comma[:, j])
            decimal = self._reading.decimal or own.decimal() or shared
            if decimal is None and own.doubtful.any():
                decimal = usual if usual and not self._commas[first:, j][own.doubtful].any() else AMBIGUOUS
            columns.append(Column(name, kind, decimal=decimal))
        return columns
