"""Python objects as Arrow columns."""

from __future__ import annotations

import datetime
import decimal
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from transforms.tables import spelling
from transforms.tables.table import CellRules

_REFUSALS = (pa.ArrowException, TypeError, ValueError, OverflowError)
_COLLECTIONS = (list, tuple, set, frozenset, np.ndarray)


def to_arrow(cells: Any) -> pa.Array:
    """A list, a numpy array or a pandas Series. None, NaN, NaT and pd.NA all become null."""
    if getattr(cells, "dtype", object) == object:  # noqa: E721
        cells = _plain(list(cells))
    try:
        return pa.array(cells, from_pandas=True)
    except _REFUSALS:
        return _mixed([None if _is_null(cell) else cell for cell in cells])


def _plain(cells: list[Any]) -> list[Any]:
    """Converts the few types that Arrow would take for something else."""
    kinds = set(map(type, cells))
    if any(hasattr(kind, "_asdict") for kind in kinds):  # A row within a row.
        return [cell._asdict() if hasattr(cell, "_asdict") else cell for cell in cells]
    if any(hasattr(kind, "to_utc_datetime") for kind in kinds):  # Beam's timestamp.
        return [cell.to_utc_datetime() if hasattr(cell, "to_utc_datetime") else cell for cell in cells]
    if datetime.date in kinds and any(issubclass(kind, datetime.datetime) for kind in kinds):
        midnight = datetime.time()
        return [datetime.datetime.combine(cell, midnight) if type(cell) is datetime.date else cell for cell in cells]
    return cells


def _mixed(cells: Sequence[Any]) -> pa.Array:
    """Cells of no one Arrow type are lists, or else numbers, or else text."""
    present = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, _COLLECTIONS) for cell in present):
        lengths = [0 if cell is None else len(cell) for cell in cells]
        items = to_arrow([item for cell in present for item in cell])
        absent = pa.array([cell is None for cell in cells])
        return pa.ListArray.from_arrays(np.cumsum([0, *lengths], dtype=np.int32), items, mask=absent)
    if all(map(_is_number, present)):
        return pa.array([None if cell is None else float(cell) for cell in cells], pa.float64())
    texts = pa.array([None if cell is None else _text(cell) for cell in cells], pa.string())
    if any(map(_is_number, present)):  # One "?" among numbers must not make categories of them.
        parsed = spelling.parse(texts, ".")
        if spelling.is_missing(texts, CellRules(), spelling.MISSING_AMONG_NUMBERS)[np.isnan(parsed)].all():
            return pa.array(parsed, from_pandas=True)
    return texts


def _is_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Real | decimal.Decimal)


def _is_null(cell: Any) -> bool:
    return type(cell).__name__ in ("NoneType", "NAType", "NaTType") or (isinstance(cell, float) and cell != cell)


def _text(cell: Any) -> str:
    """As Arrow spells it, so that a category's name does not depend on the cells beside it."""
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    whole = isinstance(cell, float | np.floating) and float(cell).is_integer()
    return str(int(cell) if whole else cell).encode(errors="replace").decode()
