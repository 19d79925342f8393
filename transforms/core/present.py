"""Counts and sums over the values that rows have, where some are missing."""

from __future__ import annotations

import numpy as np

from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel


def fullness(rows: Array) -> Floats:
    """The share of its values that each row has."""
    _count_present(rows, counts := np.empty(len(rows)))
    return counts / rows.shape[1]


def sums_of_present(rows: Array, weights: Floats, labels: Ints, origins: Floats) -> Floats:
    """Σ w, Σ w (x − origin) and Σ w (x − origin)² over the finite x. Like `origins`, each has a row for each label."""
    _add_present(rows, weights, labels, origins, sums := np.zeros((3, *origins.shape)))
    return sums


@kernel
def _count_present(rows: Array, counts: Floats) -> None:
    for i in range(len(rows)):
        count = 0
        for j in range(rows.shape[1]):
            count += rows[i, j] == rows[i, j]
        counts[i] = count


@kernel
def _add_present(rows: Array, weights: Floats, labels: Ints, origins: Floats, sums: Floats) -> None:
    for i in range(len(rows)):
        own, weight = np.uint64(labels[i]), weights[i]
        for j in range(rows.shape[1] if weight > 0 else 0):
            if abs(rows[i, j]) < np.inf:
                offset = rows[i, j] - origins[own, j]
                sums[0, own, j] += weight
                sums[1, own, j] += weight * offset
                sums[2, own, j] += weight * offset * offset
