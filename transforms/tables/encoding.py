"""Applies the columns' codings: from a table of cells to points."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from transforms.core.metrics.base import LEAST_WIDTH
from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel
from transforms.tables.cells import joined
from transforms.tables.codings import OneHot, Scaling
from transforms.tables.features import Features
from transforms.tables.matrices import side_by_side

#: Compressing a value takes about as long as writing this many coordinates.
_COMPRESSING = 16


def is_quick(chosen: Features) -> bool:
    """Whether `encoded` takes at most about twice as long as copying the points would."""
    if not chosen.encoded or chosen.vocabulary:
        return False
    tails = sum(np.count_nonzero(each.coding.knee) for each in chosen.features if isinstance(each.coding, Scaling))
    return bool(_COMPRESSING * tails <= max(LEAST_WIDTH, sum(each.coordinates for each in chosen.features)))


def numbers_to_scale(cells: pa.Table, chosen: Features) -> tuple[Array, bool]:
    """The columns that have a `Scaling`, as a matrix, and whether its values are known to be finite."""
    columns = zip(chosen.features, cells.columns, strict=True)
    numbers = [numbers_in(joined(column)) for feature, column in columns if isinstance(feature.coding, Scaling)]
    return side_by_side(numbers, np.result_type(*numbers)) if numbers else (np.empty((len(cells), 0)), True)


def encoded(cells: pa.Table, chosen: Features, numbers: Array | None = None) -> Any:
    """A matrix, or sparse rows for documents. `cells` has a column for each feature.

    `numbers` is their matrix from `numbers_to_scale`, if the caller has it.
    """
    if chosen.vocabulary:
        return chosen.vocabulary.encode(joined(cells.column(0)))
    scalings, places, ones, width = [], list[int](), [], 0
    for feature, column in zip(chosen.features, cells.columns, strict=True):
        if isinstance(feature.coding, OneHot):
            ones.append(width + feature.coding.places(joined(column)))
        elif isinstance(feature.coding, Scaling):
            scalings.append(feature.coding)
            places += range(width, width + feature.coordinates)
        width += feature.coordinates
    numbers = numbers_to_scale(cells, chosen)[0] if numbers is None else numbers
    scaled = Scaling.join(scalings).encode(numbers) if scalings else numbers
    if not ones:
        return scaled
    _lay_out(scaled, np.array(places, np.int64), np.array(ones), points := np.empty((len(cells), width)))
    return points


def numbers_in(column: pa.Array) -> Floats:
    """Of a column of cells, with a row for each cell if they are lists."""
    if pa.types.is_fixed_size_list(column.type):
        return np.asarray(column.flatten()).reshape(len(column), column.type.list_size)
    return np.asarray(column)


@kernel
def _lay_out(numbers: Floats, places: Ints, ones: Ints, points: Floats) -> None:
    """Row i gets `numbers[i]` at the `places`, a one at each of `ones[:, i]`, and zeros elsewhere."""
    for i in range(len(points)):
        for j in range(points.shape[1]):
            points[i, j] = 0
        for j in range(len(places)):
            points[i, np.uint64(places[j])] = numbers[i, j]
        for j in range(len(ones)):
            points[i, np.uint64(ones[j, i])] = 1
