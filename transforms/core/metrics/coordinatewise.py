"""The one kernel behind the metrics that fold |a − b| over the coordinates."""

import numpy as np

from transforms.core.metrics.base import same_width
from transforms.core.points import Array, Floats
from transforms.core.runtime.jit import kernel


def summed_differences(a: Array, b: Array, cap: float = np.inf) -> Floats:
    """Σ min(|a − b|, cap) for every pair."""
    return _fold(a, b, cap, largest=False)


def largest_differences(a: Array, b: Array) -> Floats:
    """max |a − b| for every pair."""
    return _fold(a, b, np.inf, largest=True)


def _fold(a: Array, b: Array, cap: float, largest: bool) -> Floats:
    same_width(a, b)
    if len(b) < min(16, len(a)):  # The kernel vectorises along `b`.
        return _fold(b, a, cap, largest).T
    out = np.zeros((len(a), len(b)))
    if out.size:
        _fold_kernel(np.asarray(a, np.float64), np.ascontiguousarray(b.T, np.float64), cap, largest, out)
    return out


@kernel
def _fold_kernel(a: Floats, transposed: Floats, cap: float, largest: bool, out: Floats) -> None:
    for i in range(len(a)):
        row = out[i]
        for axis in range(a.shape[1]):
            value, column = a[i, axis], transposed[axis]
            if largest:
                for j in range(len(row)):
                    difference = abs(value - column[j])
                    row[j] = difference if difference > row[j] else row[j]
            else:
                for j in range(len(row)):
                    difference = abs(value - column[j])
                    row[j] += difference if difference < cap else cap
