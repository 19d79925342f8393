"""The one kernel behind the metrics that fold |a − b| over the coordinates."""

import numpy as np

from transforms.core.metrics.base import same_width
from transforms.core.points import Array, Floats
from transforms.core.runtime.jit import kernel


def summed_differences(a: Array, b: Array, cap: float = np.inf, weights: Floats | None = None) -> Floats:
    """Σ weight · min(|a − b|, cap) for every pair."""
    return _fold(a, b, cap, weights, largest=False)


def largest_differences(a: Array, b: Array) -> Floats:
    """max |a − b| for every pair."""
    return _fold(a, b, np.inf, None, largest=True)


def _fold(a: Array, b: Array, cap: float, weights: Floats | None, largest: bool) -> Floats:
    same_width(a, b)
    if len(b) < min(16, len(a)):  # The kernel vectorises along `b`.
        return _fold(b, a, cap, weights, largest).T
    out = np.zeros((len(a), len(b)))
    if out.size:
        weights = np.ones(a.shape[1]) if weights is None else weights
        _fold_kernel(np.asarray(a, np.float64), np.ascontiguousarray(b.T, np.float64), cap, weights, largest, out)
    return out


@kernel
def _fold_kernel(a: Floats, transposed: Floats, cap: float, weights: Floats, largest: bool, out: Floats) -> None:
    for i in range(len(a)):
        row = out[i]
        for axis in range(a.shape[1]):
            value, column, weight = a[i, axis], transposed[axis], weights[axis]
            if largest:
                for j in range(len(row)):
                    difference = abs(value - column[j])
                    row[j] = difference if difference > row[j] else row[j]
            else:
                for j in range(len(row)):
                    difference = abs(value - column[j])
                    row[j] += weight * (difference if difference < cap else cap)
