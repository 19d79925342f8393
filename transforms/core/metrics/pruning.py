"""Ranks many centers without measuring them all, by a lower bound on each distance.

A vector's sketch is its coordinates along a few leading directions, and the length of the rest. Two sketches are never
further apart than their vectors. So a small matrix product rules out most centers, where the data has structure.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from transforms.core.metrics.ranking import EPSILON, Ranker, Ranks
from transforms.core.points import Array, Floats, Ints, tiles
from transforms.core.runtime.jit import helper, kernel

#: The directions are found from this many centers. There are about this many for each √d.
_JUDGED, _LEADING = 2000, 3
#: A tile of bounds has about this many entries, within these numbers of points.
_ENTRIES, _FEWEST_POINTS, _MOST_POINTS = 1 << 18, 128, 512
#: Measuring one pair takes as long as several in a matrix product. If more than this share is left, that is quicker.
_MOST_LEFT = 1 / 8
#: Below this share of a vector's squared length, the rest's would be lost in the rounding of a subtraction.
_SHORT_REST = 0.05


class Pruner:
    def __init__(self, centers: Array) -> None:
        self.ranker = Ranker(centers)
        self._centers = self.ranker.moved_centers()
        # The length of the rest, and the product's two entries, make up the width.
        count = int(_LEADING * centers.shape[1] ** 0.5) - 3
        self._directions = leading_directions(self._centers, count)
        #: A point's bounds are scanned as a matrix with this many columns, so they are padded with far centers.
        self._columns = 16 * round(len(centers) ** 0.5 / 4)
        sketches = self._sketches(self._centers)
        self._bounds = np.zeros((count + 3, -(-len(centers) // self._columns) * self._columns), np.float32)
        self._bounds[-2] = 3e38
        self._bounds[:, : len(centers)] = np.vstack([-2 * sketches[:, :-2].T, sketches[:, :-3:-1].T])

    def rank(self, points: Array) -> Ranks:
        """Like `ranker.rank`, but the second is only the second of those that rounding could make the nearest."""
        ranks, measured = Ranks.empty(len(points)), 0
        size = int(np.clip(_ENTRIES // len(self._centers), _FEWEST_POINTS, _MOST_POINTS))
        bounds, least = np.empty((size, self._bounds.shape[1]), np.float32), np.empty(self._columns, np.float32)
        for tile in tiles(len(points), size):
            if measured > _MOST_LEFT * tile.start * len(self._centers):
                rest = np.arange(tile.start, len(points))
                ranks.put(rest, self.ranker.rank(points, rest))
                break
            extended, lengths = self.ranker.extended(points, np.arange(tile.start, tile.stop))
            np.matmul(self._sketches(extended[:, :-2], extended[:, -1]), self._bounds, out=bounds[: len(extended)])
            measured += _rank(extended, self._centers, bounds, least, tile.start, ranks.centers, ranks.squares)
            ranks.squares[:, tile] /= self.ranker.scale**2
            ranks.lengths[tile] = lengths / self.ranker.scale**2
        return ranks

    def _sketches(self, vectors: Array, squares: Array | None = None) -> Array:
        """Each with 1 and its squared length at the end, as `Ranker` has it."""
        sketches = sketches_of(vectors, self._directions, squares)
        return np.column_stack([sketches, np.ones(len(vectors), np.float32), np.einsum("ij,ij->i", sketches, sketches)])


def limit_for(best: Any, length: Any, width: int) -> Any:
    """The bound past which a center cannot beat the squared distance `best`, for a point that far from the origin.

    The sketches and their product each err as `Ranker` does.
    """
    return best * (1 + 1e-3) + 8 * (width + 8) * EPSILON * (2 * length + np.sqrt(best)) ** 2


_limit_for = helper(limit_for)


def leading_directions(centers: Array, count: int) -> Array:
    """As columns: that many directions in which the centers are most spread."""
    few = centers[:: len(centers) // _JUDGED + 1].astype(np.float64)
    lengths = np.linalg.norm(few, axis=1)
    directions = np.linalg.eigh(np.cov(few[lengths <= 10 * np.median(lengths)].T))[1]
    return np.ascontiguousarray(directions[:, : -count - 1 : -1], np.float32)


def sketches_of(vectors: Array, directions: Array, squares: Array | None = None) -> Array:
    """The length of the rest comes first. It rules out many, since a point has much noise there and a mean little.

    `squares` are the vectors' squared lengths, if they are known.
    """
    along, squares = vectors @ directions, np.einsum("ij,ij->i", vectors, vectors) if squares is None else squares
    rests = squares - np.einsum("ij,ij->i", along, along)
    short = np.flatnonzero(~(rests > _SHORT_REST * squares))
    rest = vectors[short] - along[short] @ directions.T
    rests[short] = np.einsum("ij,ij->i", rest, rest)
    return np.column_stack([np.sqrt(rests), along])


@helper
def _squared(points: Array, i: int, centers: Array, center: int) -> float:
    total = np.float32(0)
    for axis in range(centers.shape[1]):
        difference = points[i, axis] - centers[center, axis]
        total += difference * difference
    return float(total)


@kernel
def _rank(points: Array, centers: Array, bounds: Array, least: Array, first: int, found: Ints, squares: Floats) -> int:
    """Measures the center with the least bound, and then each whose bound is not beyond the best. Returns how many."""
    # Floats that are not negative sort as their bits do, and a minimum of integers vectorises.
    keys, least_keys, columns, measured = bounds.view(np.int32), least.view(np.int32), len(least), 0
    for i in range(len(points)):
        for column in range(columns):
            least_keys[column] = keys[i, column]
        for start in range(columns, bounds.shape[1], columns):
            run = keys[i, start : start + columns]
            for column in range(columns):
                least_keys[column] = min(least_keys[column], run[column])
        lowest, length = np.inf, np.sqrt(points[i, points.shape[1] - 1])
        for column in range(columns):
            lowest = min(lowest, least[column])
        best, second, nearest, runner_up, done, limit = np.inf, np.inf, 0, 0, -np.inf, max(lowest, 0.0)
        for _ in range(2):
            for column in range(columns):
                for center in range(column, len(centers) if least[column] <= limit else 0, columns):
                    if done < bounds[i, center] <= limit:
                        squared, measured = _squared(points, i, centers, center), measured + 1
                        if squared < best:
                            best, second, nearest, runner_up = squared, best, center, nearest
                        elif squared < second:
                            second, runner_up = squared, center
            done, limit = limit, _limit_for(best, length, centers.shape[1]) + 1e-30
        found[0, first + i], found[1, first + i], squares[0, first + i], squares[1, first + i] = (
            nearest,
            runner_up,
            best,
            second,
        )
    return measured
