"""Rescales columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from transforms.core.errors import InputError
from transforms.core.metrics import records
from transforms.core.metrics.base import LARGEST
from transforms.core.points import Array, Floats, as_floats
from transforms.core.runtime.jit import kernel

#: Values that differ by no more than this many units in their last place differ by rounding alone.
_ROUNDING = 8
#: A column's core is its values within this many widths of the range that leaves this share out at each end.
_CORE_WIDTHS, _TAIL = 3, 0.05
#: Narrow rows are rescaled about this many values at a time, so that the loop vectorises.
_RUN = 256


@dataclass(frozen=True)
class Scaler:
    """Maps a value to (value − shift) / spread. Categories pass through."""

    shift: Floats
    spread: Floats

    def apply(self, values: Array) -> Array:
        if not len(values):
            return values
        columns = records.fields(values)
        width = len(columns) or values.shape[1]
        if width != len(self.shift):
            raise InputError(f"Some points have {width} values and others {len(self.shift)}. All need the same number.")
        if not columns:
            return rescaled(values, self.shift, self.spread)
        each = zip(columns, self.shift, self.spread, strict=True)
        return records.from_columns([c if c.dtype == object else rescaled(c, [shift], [by]) for c, shift, by in each])

    def undo(self, vectors: Floats) -> Floats:
        return vectors * self.spread + self.shift


def rescaled(values: Array, shift: Any, spread: Any) -> Floats:
    """With a `shift` and a `spread` for each column. What overflows is only very far, and what is not finite is NaN."""
    scaled, rows = np.empty(values.shape), _RUN // len(shift) + 1
    repeated = np.tile(np.array([shift, spread], np.float64), rows)
    _rescale(as_floats(values).ravel(), repeated[0], repeated[1], scaled.ravel())
    return scaled


@kernel
def _rescale(values: Array, shift: Floats, spread: Floats, scaled: Floats) -> None:
    for start in range(0, len(values), len(shift)):
        some, out = values[start : start + len(shift)], scaled[start:]
        for at in range(len(some)):
            value = min(max((some[at] - shift[at]) / spread[at], -LARGEST), LARGEST)
            out[at] = value if abs(some[at]) < np.inf else np.nan


def differ(low: Floats, high: Floats) -> Array:
    """Whether they are further apart than rounding explains. Fractions that float32 holds were rounded to it."""
    with np.errstate(over="ignore"):
        single = (low.astype(np.float32) == low) & (high.astype(np.float32) == high) & (high - low < 0.01)
    precision = np.where(single, np.finfo(np.float32).eps, np.finfo(np.float64).eps)
    return np.asarray(high - low > _ROUNDING * precision * np.maximum(np.abs(low), np.abs(high)))


def core_of(values: Floats, weights: Floats) -> tuple[float, float]:
    """The range of a column without its typos. Where nearly all values are one, the others show the range."""
    # In a small table too, the one farthest row is not trusted.
    rows = max(len(values), float(weights.sum()) if (weights == np.round(weights)).all() else 0)
    tail = max(_TAIL, min(1.01 / rows, 0.25))
    low, high = np.quantile(values, [tail, 1 - tail], weights=weights, method="inverted_cdf").tolist()
    if low == high and (others := values != low).any():
        ends = core_of(values[others], weights[others])
        return min(low, ends[0]), max(high, ends[1])
    reach = _CORE_WIDTHS * (high - low)
    inside = values[(low - reach <= values) & (values <= high + reach)]
    return float(inside.min()), float(inside.max())
