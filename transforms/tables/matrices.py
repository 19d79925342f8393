"""Turns columns into the rows of a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from transforms.core.metrics.base import LARGEST, all_moderate
from transforms.core.points import Array, Ints
from transforms.core.runtime.jit import kernel
from transforms.core.runtime.simd import RUN, transpose

#: This many rows stay in the processor's cache while all their columns are filled in.
_ROWS = 128


def side_by_side(parts: list[Array], dtype: Any, into: Array | None = None) -> tuple[Array, bool]:
    """A matrix of those columns, or blocks of columns, and what `all_moderate` says of it. It may be `into`."""
    parts = [part.ravel() if part.shape[1:] == (1,) else part for part in parts]
    if min(len(parts), len(parts[0])) < RUN or any(part.shape != (len(parts[0]),) for part in parts):
        whole = len(parts) == 1 and parts[0].ndim == 2
        matrix = (parts[0] if whole else np.column_stack(parts)).astype(dtype, copy=False)
        return matrix, all_moderate(matrix)
    columns = [np.ascontiguousarray(part, dtype) for part in parts]
    shape = len(parts[0]), len(parts)
    matrix = into if into is not None and into.shape == shape else np.empty(shape, dtype)  # Kernels check no bounds.
    return matrix, _fill(np.array([each.ctypes.data for each in columns]), matrix, matrix.dtype.type(0)) < LARGEST


@kernel
def _fill(columns: Ints, matrix: Array, total: float) -> float:
    """From the columns at those addresses. Adds the squares of the values to `total`."""
    (count, width), flat = matrix.shape, matrix.reshape(-1)
    for start in range(0, count, _ROWS):
        stop = min(count, start + _ROWS)
        for column in range(0, width, RUN):
            for row in range(start, stop, RUN):  # The last squares overlap those before them.
                transpose(columns, min(row, count - RUN), min(column, width - RUN), matrix)
        for at in range(np.uint64(start * width), np.uint64(stop * width)):
            total += flat[at] * flat[at]
    return total
