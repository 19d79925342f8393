"""Euclidean distance: √Σ (a − b)².

`nearest` screens in float32 and confirms in float64. Screening moves the origin among the centers, which removes
large offsets, and has a known error bound. Where the two best centers are closer than that bound, the point is
compared with every center in float64. So the result is float64's, whatever the screening did.
"""

import numpy as np

from transforms.core.metrics.base import VectorMetric, same_width
from transforms.core.metrics.hubs import FEWEST_CENTERS, search_for
from transforms.core.metrics.ranking import EPSILON, Ranker, amid
from transforms.core.metrics.simd import STRIP, two_nearest
from transforms.core.points import Array, Floats, Ints, Points, tiles
from transforms.core.runtime.jit import helper, kernel

_TILE = 2 * STRIP
#: From this many dimensions, a matrix product screens faster than subtracting does.
_WIDE = 64
#: With this many centers, from fewer dimensions. Then the ranking must vectorise too.
_MANY, _WIDE_FOR_MANY = 128, 24
#: From this many dimensions, it can pay to guess each point's center from the first few, and then prove the guess.
_VERY_WIDE, _FEW = 256, 24
#: The points on which guessing is tried first. It fails where clusters overlap.
_PILOT = 256
#: Guessing needs all the distances between centers.
_MOST_GUESSED = 512


class Euclidean(VectorMetric):
    name = "euclidean"
    euclidean = True

    def pairwise(self, a: Points, b: Points) -> Floats:
        same_width(a, b)
        a, b = np.asarray(a, np.float64), np.asarray(b, np.float64)
        out = np.zeros((len(a), len(b)))
        if out.size:
            _pairwise(a, b.T, out)
        return out

    def rough_pairwise(self, a: Points, b: Points) -> Floats:
        if not len(a) or not len(b) or a.shape[1] < _WIDE:
            return self.pairwise(a, b)
        same_width(a, b)
        origin = amid(b)
        a, b = a - origin, b - origin
        out = a @ b.T
        _products_to_distances(out, a, b, np.einsum("ij,ij->i", a, a), np.einsum("ij,ij->i", b, b))
        return out

    def nearest(self, a: Points, b: Points) -> tuple[Ints, Floats]:
        same_width(a, b)
        centers = np.ascontiguousarray(b, np.float64)
        if len(a) >= 16 * max(_PILOT, len(b)) and a.shape[1] >= _VERY_WIDE and _FEW <= len(b) <= _MOST_GUESSED:
            apart = self.rough_pairwise(centers, centers)
            np.fill_diagonal(apart, np.inf)
            # By the triangle inequality, no rival can win a point that is less than halfway to the next center.
            safe = 0.499 * apart.min(axis=1)
            index, distance = _guess(a[:_PILOT], centers)
            if np.mean(distance < safe[index]) > 0.5:
                index, distance = _guess(a, centers)
                rest = np.flatnonzero(distance >= safe[index])
                index[rest], distance[rest] = _search(a[rest], centers)
                return index, distance
        many = len(b) >= _MANY and a.shape[1] >= _WIDE_FOR_MANY
        return _search_many(a, centers) if many else _search(a, centers)


def _search(a: Array, centers: Floats) -> tuple[Ints, Floats]:
    index, distance = np.empty(len(a), np.int64), np.empty(len(a))
    if len(a):
        origin = amid(centers)
        with np.errstate(over="ignore", invalid="ignore"):
            moved = (centers - origin).astype(np.float32)
            search = _nearest_by_products if a.shape[1] >= _WIDE else _nearest_by_differences
            search(a, centers, origin, moved, index, distance)
    return index, distance


def _search_many(a: Array, centers: Floats) -> tuple[Ints, Floats]:
    """Takes the roughly nearest center where the runner-up is further behind than rounding explains."""
    search = search_for(centers, len(a)) if len(centers) >= FEWEST_CENTERS and len(a) > 4 * len(centers) else None
    ranker = search.ranker if search else Ranker(centers)
    ranks = search.rank_all(a) if search else ranker.rank(a)
    index, distance = ranks.centers[0], np.empty(len(a))
    _distances_to(a, centers, index, distance)
    # A center that could win is within `distance` of the point, which bounds its length and so its score's error.
    error = (a.shape[1] + 8) * EPSILON * (2 * np.sqrt(ranks.lengths) + distance) ** 2 + 1e-36 / ranker.scale**2
    doubtful = np.flatnonzero(~(ranks.squares[1] > distance**2 + error))
    index[doubtful], distance[doubtful] = _search(a[doubtful], centers)
    return index, distance


def _guess(a: Array, centers: Floats) -> tuple[Ints, Floats]:
    """Each point's nearest center in the first few coordinates, and its whole distance from that one."""
    index, distance = _search(a[:, :_FEW], centers[:, :_FEW])
    _distances_to(a, centers, index, distance)
    return index, distance


def _nearest_by_differences(a: Array, centers: Floats, origin: Floats, moved: Array, index: Ints, out: Floats) -> None:
    tile, work = np.zeros((a.shape[1], _TILE), np.float32), np.zeros((4, _TILE), np.float32)
    _screen_differences(a, centers, origin, moved, tile, work, index, out)


def _nearest_by_products(a: Array, centers: Floats, origin: Floats, moved: Array, index: Ints, out: Floats) -> None:
    size = int(np.clip((1 << 18) // max(moved.shape), 256, 2048))
    norms, columns = np.einsum("ij,ij->i", moved, moved), np.ascontiguousarray(moved.T)
    shifted, lengths = np.empty((size, a.shape[1]), np.float32), np.empty(size)
    for rows in tiles(len(a), size):
        count = rows.stop - rows.start
        _shift(a[rows], origin, shifted, lengths)
        _screen_products(a[rows], centers, shifted[:count] @ columns, norms, lengths, index[rows], out[rows])


@helper
def _squared(a: Array, i: int, b: Array, j: int) -> float:
    total = 0.0
    for axis in range(a.shape[1]):
        gap = np.float64(a[i, axis]) - b[j, axis]
        total += gap * gap
    return total


@kernel
def _distances_to(a: Array, centers: Floats, index: Ints, out: Floats) -> None:
    for i in range(len(a)):
        out[i] = np.sqrt(_squared(a, i, centers, index[i]))


@kernel
def _screen_differences(
    a: Array, centers: Floats, origin: Floats, moved: Array, tile: Array, work: Array, index: Ints, out: Floats
) -> None:
    best, second, winner, slack = work[0], work[1], work[2], work[3]
    width = a.shape[1]
    for start in range(0, len(a), _TILE):
        block = a[start : start + _TILE]
        for i in range(_TILE):
            slack[i] = 0
        for axis in range(width):
            row, shift = tile[axis], origin[axis]
            for i in range(len(block)):
                row[i] = block[i, axis] - shift
            for i in range(_TILE):
                slack[i] += row[i] * row[i]
        for first in range(0, _TILE, STRIP):
            two_nearest(tile, first, moved, work)
        for i in range(_TILE):
            # Rounding the moved coordinates errs in proportion to their length, and summing to the distance.
            near = np.sqrt(best[i])
            error = np.float32(4 * EPSILON) * np.sqrt(slack[i]) + np.float32((width + 8) * EPSILON) * near
            slack[i] = np.sqrt(second[i]) - near - error - np.float32(1e-18)
        for i in range(len(block)):
            found = int(winner[i])
            squared = _squared(block, i, centers, found)
            if not (slack[i] > 0 and best[i] < 1e37):
                squared = np.inf
                for center in range(len(centers)):
                    rival = _squared(block, i, centers, center)
                    if rival < squared:
                        found, squared = center, rival
            index[start + i], out[start + i] = found, np.sqrt(squared)


@kernel
def _shift(a: Array, origin: Floats, shifted: Array, lengths: Floats) -> None:
    for i in range(len(a)):
        total = 0.0
        for axis in range(a.shape[1]):
            value = a[i, axis] - origin[axis]
            shifted[i, axis] = value
            total += value * value
        lengths[i] = total


@kernel
def _screen_products(
    a: Array, centers: Floats, products: Array, norms: Array, lengths: Floats, index: Ints, out: Floats
) -> None:
    error = (a.shape[1] + 8) * EPSILON
    for i in range(len(a)):
        row = products[i]
        found, least = 0, np.float32(np.inf)
        for center in range(len(norms)):
            score = norms[center] - np.float32(2) * row[center]
            if score < least:
                found, least = center, score
        squared = _squared(a, i, centers, found)
        # A center that could win is within √squared of the point, which bounds its length and so its score's error.
        reach = 2 * np.sqrt(lengths[i]) + np.sqrt(squared)
        limit = squared - lengths[i] + error * reach * reach + 1e-36 if reach < 1e18 else np.inf
        guess = found
        for center in range(len(norms)):
            if not norms[center] - np.float32(2) * row[center] > limit and center != guess:
                rival = _squared(a, i, centers, center)
                if rival < squared or (rival == squared and center < found):
                    found, squared = center, rival
        index[i], out[i] = found, np.sqrt(squared)


@kernel
def _pairwise(a: Floats, transposed: Floats, out: Floats) -> None:
    for i in range(len(a)):
        row = out[i]
        for axis in range(a.shape[1]):
            value, column = a[i, axis], transposed[axis]
            for j in range(len(row)):
                gap = value - column[j]
                row[j] += gap * gap
        for j in range(len(row)):
            row[j] = np.sqrt(row[j])


@kernel
def _products_to_distances(out: Floats, a: Floats, b: Floats, a_norms: Floats, b_norms: Floats) -> None:
    for i in range(len(a)):
        for j in range(len(b)):
            scale = a_norms[i] + b_norms[j]
            squared = scale - 2 * out[i, j]
            # The dot-product identity cancels for points that are close together and far from the origin.
            out[i, j] = np.sqrt(squared if squared > 1e-7 * scale else _squared(a, i, b, j))
