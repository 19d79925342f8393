"""Blocks of points, whatever their metric."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]

#: A block in its metric's own form: an array whose first axis is the point, `Ragged`, `Sparse` or `Texts`.
#: Algorithms only take its length, index it with a slice or an array, and `concatenate` it.
Points: TypeAlias = Any

_POSITION_BITS = 36


@dataclass(frozen=True)
class Ragged:
    """Rows of different lengths: row i is `items[offsets[i]:offsets[i + 1]]`."""

    offsets: Ints
    items: Ints

    @classmethod
    def of_lengths(cls, lengths: Ints, items: Ints) -> Ragged:
        return cls(np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64), items)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: slice | Array) -> Ragged:
        starts = self.offsets[:-1][rows]
        lengths = self.offsets[1:][rows] - starts
        shifts = starts - (np.cumsum(lengths) - lengths)
        return Ragged.of_lengths(lengths, self.items[np.repeat(shifts, lengths) + np.arange(lengths.sum())])

    @property
    def nbytes(self) -> int:
        return self.offsets.nbytes + self.items.nbytes


def concatenate(blocks: Sequence[Points]) -> Points:
    """Joins blocks. An empty block has no say in the shape or type of the result."""
    blocks = [block for block in blocks if len(block)] or blocks[:1]
    if len(blocks) == 1:
        return blocks[0]
    if hasattr(blocks[0], "join"):
        return blocks[0].join(blocks)
    if isinstance(blocks[0], Ragged):
        lengths = np.concatenate([np.diff(block.offsets) for block in blocks])
        return Ragged.of_lengths(lengths, np.concatenate([block.items for block in blocks]))
    return np.concatenate(blocks)


def width(points: Points) -> int:
    """The coordinates of a point, or 1 where points are not vectors."""
    return int(points.shape[1]) if getattr(points, "ndim", 1) == 2 else 1


def footprint(points: Points) -> int:
    """The bytes that a block holds, with Python objects estimated from a sample."""
    if not len(points) or not (isinstance(points, np.ndarray) and points.dtype.hasobject):
        return int(points.nbytes)
    few = points[:: len(points) // 50 + 1]
    # A record holds its numbers in place.
    names = [name for name in few.dtype.names or () if few.dtype[name].hasobject]
    sample = (few[names] if names else few).tolist()
    containers = (tuple, list, set, frozenset)
    size = sum(sys.getsizeof(p) + (sum(map(sys.getsizeof, p)) if isinstance(p, containers) else 0) for p in sample)
    return points.nbytes + size * len(points) // len(sample)


def objects(items: Iterable[Any]) -> Array:
    """A one-dimensional array of Python objects, even when they are sequences."""
    return np.fromiter(items, dtype=object)


def tiles(count: int, size: int) -> Iterator[slice]:
    size = max(1, size)
    return (slice(start, min(count, start + size)) for start in range(0, count, size))


def take(points: Points, rows: Ints) -> Points:
    """`points[rows]`, by the call that is several times faster on many short rows."""
    return points.take(rows, axis=0) if isinstance(points, np.ndarray) else points[rows]


def members(labels: Ints, count: int) -> list[Ints]:
    """For each label below `count`, the positions that have it, in order."""
    order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")  # Small integers sort by radix.
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])


def sums_by(labels: Ints, values: Floats, count: int) -> Floats:
    """For each label below `count`, the sum of its values."""
    return np.asarray(np.bincount(labels, values, count), np.float64)


def make_keys(partition: int, positions: Ints) -> Ints:
    """Keys name points across partitions, and sort by partition, then by position."""
    return (partition << _POSITION_BITS) + positions


def split_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The partition and the position of each key."""
    return keys >> _POSITION_BITS, keys & ((1 << _POSITION_BITS) - 1)


@dataclass(frozen=True)
class WeightedPoints:
    """Input points, each with the weight that it stands for and the key that names it."""

    points: Points
    weights: Floats
    keys: Ints

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: Array | slice, weights: Floats | None = None) -> WeightedPoints:
        return WeightedPoints(self.points[rows], self.weights[rows] if weights is None else weights, self.keys[rows])

    @classmethod
    def join(cls, parts: Sequence[WeightedPoints]) -> WeightedPoints:
        return cls(
            concatenate([part.points for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.keys for part in parts]),
        )


def distinct(rows: WeightedPoints) -> WeightedPoints:
    """Merges equal points into the first of them. Where equality is not cheap to tell, some may stay apart."""
    points = rows.points
    if isinstance(points, np.ndarray) and not points.dtype.hasobject:
        flat = np.ascontiguousarray(points).reshape(len(points), -1)
        names = flat.view(f"V{flat.shape[1] * flat.itemsize}").ravel().tolist()
    elif isinstance(points, Ragged):
        names = [np.sort(items).tobytes() for items in np.split(points.items, points.offsets[1:-1])]
    elif isinstance(points, np.ndarray):
        names = [point if isinstance(point, str) else at for at, point in enumerate(points)]
    else:
        names = [repr(row) for row in points.tolist()]
    seen: dict[Any, int] = {}
    # A row of weight 0 may not become a center, so it never stands for another.
    pairs = enumerate(zip(names, (rows.weights > 0).tolist(), strict=True))
    firsts, into = np.unique([seen.setdefault(name, at) for at, name in pairs], return_inverse=True)
    return rows.take(firsts, sums_by(into, rows.weights, len(firsts)))


def plain(number: float) -> float:
    """A whole number as an int, so that a count is written as one."""
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else float(number)
