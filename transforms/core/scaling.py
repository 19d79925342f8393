"""Rescales columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from transforms.core.errors import InputError
from transforms.core.metrics import records
from transforms.core.metrics.base import LARGEST
from transforms.core.points import Array, Floats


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
            return _scaled(values, self.shift, self.spread)
        each = zip(columns, self.shift, self.spread, strict=True)
        return records.from_columns([c if c.dtype == object else _scaled(c, shift, by) for c, shift, by in each])

    def undo(self, vectors: Floats) -> Floats:
        return vectors * self.spread + self.shift


def _scaled(values: Array, shift: Any, spread: Any) -> Floats:
    """What overflows is only very far. What was not finite stays so, for the metric to refuse."""
    with np.errstate(over="ignore", invalid="ignore"):
        scaled: Floats = (values - shift) / spread
        if not np.isfinite(scaled.sum()):
            np.clip(scaled, -LARGEST, LARGEST, out=scaled, where=np.isfinite(values))
    return scaled
