"""Rescales columns by statistics that are gathered one partition at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.errors import InputError
from transforms.core.metrics import records
from transforms.core.metrics.base import finite
from transforms.core.points import Array, Floats

_SKETCH_CELLS = 1 << 18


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
            return (finite(values) - self.shift) / self.spread
        scaled = zip(columns, self.shift, self.spread, strict=True)
        return records.from_columns([c if c.dtype == object else (c - shift) / spread for c, shift, spread in scaled])

    def undo(self, vectors: Floats) -> Floats:
        return vectors * self.spread + self.shift


@dataclass(frozen=True)
class ColumnStats:
    """Weighted moments and ranges of each column, and a sketch of its quantiles where those are wanted."""

    weight: float
    mean: Floats
    squares: Floats  # Σ w (x − mean)²
    low: Floats
    high: Floats
    sketch: Floats  # (entries, columns), sorted down each column
    sketch_weights: Floats

    @classmethod
    def of(cls, values: Array, weights: Floats, quantiles: bool) -> ColumnStats:
        """`weights` must hold a positive one."""
        numbers = finite(records.numbers_of(values))
        if not weights.all():
            numbers, weights = numbers[weights > 0], weights[weights > 0]
        # Measured from the first row, a constant column has a deviation of exactly zero.
        moved = numbers - numbers[0]
        offset = weights @ moved / weights.sum()
        moved -= offset
        squares = weights @ np.square(moved, out=moved)
        sketched = numbers if quantiles else numbers[:0]
        sketch = _sketch(sketched, np.broadcast_to(weights[: len(sketched), None], sketched.shape))
        return cls(weights.sum(), numbers[0] + offset, squares, numbers.min(axis=0), numbers.max(axis=0), *sketch)

    @classmethod
    def merge(cls, parts: Sequence[ColumnStats]) -> ColumnStats:
        if len({len(part.mean) for part in parts}) > 1:
            raise InputError("The points differ in length. All need the same number of values.")
        weights, means = np.array([part.weight for part in parts]), np.array([part.mean for part in parts])
        mean = means[0] + weights @ (means - means[0]) / weights.sum()
        return cls(
            weights.sum(),
            mean,
            sum(part.squares for part in parts) + weights @ (means - mean) ** 2,
            np.min([part.low for part in parts], axis=0),
            np.max([part.high for part in parts], axis=0),
            *_sketch(np.vstack([p.sketch for p in parts]), np.vstack([p.sketch_weights for p in parts])),
        )

    def scaler(self, kind: str) -> Scaler:
        """`kind` is "standard", "robust" or "range". A column without spread is left at its own scale."""
        deviation = np.sqrt(self.squares / self.weight)
        if kind == "standard":
            shift, spread = self.mean, deviation
        elif kind == "range":
            shift, spread = self.low, self.high - self.low
        else:
            low, shift, high = (self._quantile(share) for share in (0.25, 0.5, 0.75))
            spread = np.where(high > low, high - low, deviation)
        return Scaler(shift, np.where(spread > 0, spread, 1.0))

    def _quantile(self, share: float) -> Floats:
        """Where the weight divides exactly, the quantile is midway between the two values, as a median is."""
        running = np.cumsum(self.sketch_weights, axis=0) / self.sketch_weights.sum(axis=0)
        columns = np.arange(running.shape[1])
        below, above = ((running >= share + nudge).argmax(axis=0) for nudge in (-1e-12, 1e-12))
        return (self.sketch[below, columns] + self.sketch[above, columns]) / 2


def _sketch(numbers: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Sorts each column, and thins a long one to evenly spaced quantiles."""
    count, width = numbers.shape
    size = min(count, int(np.clip(_SKETCH_CELLS // width, 256, 8192)))
    sketch, kept = np.empty((size, width)), np.empty((size, width))
    for column in range(width):
        order = np.argsort(numbers[:, column])
        if size < count:
            running = np.cumsum(weights[order, column])
            kept[:, column] = step = running[-1] / size
            order = order[np.searchsorted(running, (np.arange(size) + 0.5) * step)]
        else:
            kept[:, column] = weights[order, column]
        sketch[:, column] = numbers[order, column]
    return sketch, kept
