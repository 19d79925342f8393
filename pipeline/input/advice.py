"""Warnings about columns that would spoil the clusters."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pipeline.input.features import Features
from pipeline.input.source import FileRows
from pipeline.input.values import Piece
from transforms.core.metrics import records
from transforms.core.partitions.rows import Rows
from transforms.core.plan import Plan
from transforms.core.points import Array

_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|uuid|guid|idx|index|key|row|rowid)([\W_]\d*)?|id[\W_].*)|.*[a-z]I[Dd]")
_ENOUGH_ROWS = 20
#: Finding the sparse columns takes a read of the sample for each.
_MOST_TRIED = 100
#: A column this many times as spread as every other decides the clusters alone.
_DROWNS = 20
#: How much more is read before saying so.
_PIECES, _PIECE_VALUES = 4, 500_000


def about_gaps(sample: FileRows, rows: Rows) -> Iterator[str]:
    """Names the sparsest columns, where `--missing=skip` drops most rows."""
    chosen, total = sample.chosen, rows.skipped + len(rows.values)
    if 2 * rows.skipped > total and 1 < len(chosen.features) <= _MOST_TRIED:
        alone = (replace(chosen, features=(feature,), weight_column=None) for feature in chosen.features)
        gaps = Counter({each.names[0]: replace(sample, chosen=each).read().skipped for each in alone})
        worst = ", ".join(f"{name!r} ({count:,})" for name, count in gaps.most_common(3) if count)
        yield (
            f"{rows.skipped:,} of the first {total:,} rows are skipped, mostly for gaps in {worst}. "
            "To keep them, leave out sparse columns with --exclude_columns."
        )


def about_columns(values: Array, chosen: Features, plan: Plan, pieces: Sequence[Piece]) -> Iterator[str]:
    """`values` are the first rows, and `pieces` the whole input, where that is known before launch."""
    if chosen.form not in ("vector", "record") or chosen.boxed or chosen.width != len(chosen.features):
        return
    if chosen.width < 2 or len(values) < 2:
        return
    columns = records.fields(values) or list(values.T)
    for name, column in zip(chosen.names, columns, strict=True):
        if _is_identifier(name, column):
            yield f"The column {name!r} looks like an identifier. Use --id_column or --exclude_columns to set it aside."
    if plan.space.scalable and plan.scale == "none" and len(values) >= _ENOUGH_ROWS:
        at, times = _widest(values)
        if times > _DROWNS and pieces:  # The first rows of a sorted file say little of its spread.
            some = pieces[:: -(-len(pieces) // _PIECES)]
            starts = tuple(replace(piece, stop=min(piece.stop, _PIECE_VALUES // chosen.width + 1)) for piece in some)
            at, times = _widest(FileRows(starts, chosen).read().values)
        if times > _DROWNS:
            yield (
                f"The column {chosen.names[at]!r} is {times:,.0f} times as spread as any other, so it drowns them. "
                "Use --scale=robust or --scale=standard, unless you mean that."
            )


def _widest(values: Array) -> tuple[int, float]:
    """The most spread column, and how many times the next one's its spread is."""
    low, high = np.quantile(values, [0.05, 0.95], axis=0)
    second, first = np.argsort(high - low)[-2:]
    return int(first), float((high - low)[first] / ((high - low)[second] or np.inf))


def _is_identifier(name: str, column: Array) -> bool:
    named, enough = bool(_ID_NAME.fullmatch(name)), len(column) >= _ENOUGH_ROWS
    if column.dtype == object:
        return (named or enough) and len(set(column)) == len(column)
    if not (column == np.round(column)).all():
        return False
    if named:
        return len(np.unique(column)) > 0.9 * len(column)
    return enough and bool((np.diff(column) == 1).mean() > 0.9)
