"""Works out how a delimited file is laid out: its delimiter, any title, and whether it has a header."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pipeline.input.spelling import Sample
from pipeline.input.table import Column, Reading, check_width, loose
from transforms.core.errors import InputError

#: The delimiter of a file with one column: a character that no text holds.
UNDELIMITED = "\x1f"
#: In order of preference. A comma is the likeliest to be part of a cell.
_DELIMITERS = "\t;|,"
_JUDGED = 60
_TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|summa|gesamt|итого|合計|合计) ?:?", re.IGNORECASE)

Row = list[str]


def split(line: str, delimiter: str) -> Row:
    return next(
        csv.reader([line.strip() if delimiter == " " else line], delimiter=delimiter, skipinitialspace=True), []
    )


def choose_delimiter(text: str, reading: Reading) -> str:
    """The one that gives the most rows one width, and of equals the one that yields the most numbers."""
    tables = {delimiter: _first_rows(text, delimiter) for delimiter in (*_DELIMITERS, UNDELIMITED)}
    whole = tables.pop(UNDELIMITED)
    scores = {delimiter: _score(rows, reading) for delimiter, rows in tables.items()}
    best = max(scores, key=scores.__getitem__)
    if not scores[best][0]:
        spaced = _score(_first_rows(re.sub(r"(?m)^ +| +(?=\r?$)", "", text[: 1 << 18]), " "), reading)
        best, tables[" "] = " ", _first_rows(text, " ")
        if spaced[0] < 0.8 or spaced[1] < 0.5 or reading.kind in ("text", "set"):
            return UNDELIMITED
    if len(tables[best][0]) == 1:
        # A first line without the delimiter is a title, or else the header of one column whose cells hold it.
        below = Sample(whole[1:], 1, reading)
        names_it = loose(whole[0][0]) in map(loose, reading.named)
        set_apart = re.match(r"\s*[^\r\n]*(\r\n|\r(?!\n)|\n)[ \t]*[\r\n]", text)
        has_numbers = best == " " or scores[best][1] > 0
        textual = reading.kind in ("text", "set") and not (set_apart or _has_header(tables[best][1:], reading))
        if names_it or (below.numeric | below.missing).all() or (textual and not has_numbers):
            return UNDELIMITED
    return best


def is_ragged(text: str) -> bool:
    """Whether lines hold differing numbers of items, as baskets do, with no header that spans them."""
    for delimiter in _DELIMITERS:
        widths = [len(row) for row in _first_rows(text, delimiter)]
        if widths and 1 < widths[0] < max(widths) and len(set(widths)) > 2:
            return True
    return False


def total_label(tail: str, delimiter: str) -> str | None:
    """The word with which the last row, and no other near it, calls itself a total."""
    marks = f'"{re.escape(delimiter)}'
    starts = (re.match(rf"[\s{marks}]*([^{marks}]*)", line) for line in tail.splitlines())
    labels = [start[1].strip() for start in starts if start and start[1].strip()]
    return labels[-1] if labels and _TOTAL.fullmatch(labels[-1]) and labels.count(labels[-1]) == 1 else None


def _has_header(rows: Sequence[Row], reading: Reading) -> bool:
    return bool(rows) and any(loose(cell) in map(loose, reading.named) for cell in rows[0])


def _first_rows(text: str, delimiter: str) -> list[Row]:
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    return list(islice((row for row in rows if any(map(str.strip, row))), _JUDGED))


def _usual(numbers: Sequence[int]) -> int:
    """The commonest, and of equals the largest."""
    return max(Counter(numbers).items(), key=lambda pair: pair[::-1])[0]


def _score(rows: Sequence[Row], reading: Reading) -> tuple[float, float]:
    widths = [len(row) for row in rows if len(row) > 1]
    if not widths or (2 * len(widths) < len(rows) and len(rows[-1]) == 1):
        return 0, 0
    width = _usual(widths)
    sample = Sample([row for row in rows if len(row) > 1][-12:], min(width, 50), reading)
    return widths.count(width) / len(rows), float(sample.numeric.mean())


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    #: How many of the rows given come before the data, and how many of those are a title.
    above: int
    title: int
    #: The usual number of cells in a row. Any beyond `columns` must be empty.
    width: int


def lay_out(rows: list[Row], name: str, delimiter: str, reading: Reading) -> Layout:
    """`rows` are the first that are not blank."""
    check_width(name, max(map(len, rows)))
    title = 0 if reading.skip_rows is not None else _title_rows(rows, reading)
    rows = rows[title:]
    top = [cell.strip() for cell in rows[0]]
    usual = _usual([len(row) for row in rows[1:] or rows])
    sample = Sample(rows, max(usual, len(top)), reading)
    header = _is_header(rows, sample, name, reading) if reading.header is None else reading.header
    if header:
        top[0] = re.sub(r"^#\s+(?!of\b)", "", top[0])  # numpy.savetxt writes its header as a comment.
        top = top[1:] if top[0] == "#" and len(top) > usual else top
    filled = len(top) if not header else max(j + 1 for j, cell in enumerate(top or [""]) if cell or j == 0)
    if header and filled + 1 == usual and _names_its_rows(rows, sample):
        top, filled = ["", *top], usual
    # A column without a name counts where the header has a place for it, and it holds something.
    held = np.flatnonzero(~sample.missing[1:].all(axis=0)) + 1
    count = max([filled, *held[held <= len(top)].tolist()]) if header else max(usual, len(top))
    names = _names(top[:count] if header else [""] * count)
    padded = names + [""] * (sample.missing.shape[1] - count)
    columns = sample.columns(padded, None if delimiter == ";" else ".", int(header))[:count]
    if header and count > 1 and top[0] in ("", "Unnamed: 0") and columns[0].type == "number":
        index = sample.readings.point[1:, 0]
        if (index == np.round(index)).all() and len(set(index)) == len(index):
            columns[0] = replace(columns[0], type="index")
    return Layout(columns, title + header, title, max(usual, count))


def _title_rows(rows: list[Row], reading: Reading) -> int:
    """A title is a comment, or fills far fewer cells than a row below it, and does not start with a number."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = _usual(filled[len(rows) // 2 :])
    width = _usual([len(row) for row in rows[len(rows) // 2 :]])
    top = Sample(rows[:_JUDGED], min(width, 50), reading)
    for at, row in enumerate(rows[: min(_JUDGED, len(rows) - 1)]):
        worded = not (top.numeric[at, 0] or top.missing[at, 0]) and not _has_header([row], reading)
        comment = row[0].startswith("#") and (rows[at + 1][0].startswith("#") or len(row) not in (width, width + 1))
        # Words over words that stand over numbers are a title over a header.
        over_header = at + 2 < len(top.numeric) and not top.numeric[at + 1].any() and top.numeric[at + 2].any()
        over_header = over_header and not top.missing[at + 1].all() and filled[at] < filled[at + 1]
        sparse = usual > 1 and (filled[at] == 1 or (2 * filled[at] <= usual and not top.numeric[at].any()))
        if not (worded and (comment or sparse or over_header)):
            return at
    return 0


def _is_header(rows: list[Row], sample: Sample, name: str, reading: Reading) -> bool:
    if _has_header(rows, reading):
        return True
    numeric = np.array(sample.types(1)) == "number" if len(rows) > 1 else sample.numeric[0]
    numbers, words = sample.numeric[0, numeric], ~(sample.numeric | sample.missing)[0, numeric]
    if not numeric.any():
        recurring = sum(any(row[j : j + 1] == [cell] for row in rows[1:]) for j, cell in enumerate(rows[0]))
        if 2 * recurring <= len(rows[0]) or rows[0] in rows[1:2]:
            return rows[0] not in rows[1:2]
    elif words.any() and words.sum() >= numbers.sum():
        return True
    else:
        # Years, and pandas' 0, 1, 2, are names that look like numbers.
        values, below = sample.readings.point[0, numeric][numbers], sample.readings.point[1:, numeric][:, numbers]
        counting = len(values) > 1 and (np.diff(values) == 1).all() and (values[0] == 0 or 1800 < values[0] < 2200)
        if counting and (words.any() or not rows[0][0].strip() or (below != np.round(below)).any(axis=0).all()):
            if not any("." in cell for cell in rows[0]):
                return True
            counting = False
        if not counting and not words.any():
            return False
    raise InputError(
        f"{name} starts with {', '.join(rows[0])[:80]!r}, which could be a header or a row of data. "
        "Say which with --header=true or --header=false."
    )


def _names_its_rows(rows: list[Row], sample: Sample) -> bool:
    """R writes each row's name first, and no header above them."""
    counted = (sample.readings.point[1:, 0] == np.arange(1, len(rows))).all()
    return bool(not sample.missing[1:, -1].all() and (counted or not sample.numeric[1:, 0].any()))


def _names(cells: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    for number, cell in enumerate(cells, 1):
        name = base = unicodedata.normalize("NFC", " ".join(cell.strip("\ufeff\u200b").split())) or f"column{number}"
        copy = 1
        while name in names:
            copy += 1
            name = f"{base}_{copy}"
        names[name] = None
    return list(names)
