"""Finds near centers for each point without measuring them all, and rules out those that cannot be nearer."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np

from transforms.core.metrics.ranking import EPSILON, Ranker, Ranks
from transforms.core.metrics.simd import RUN, STRIP, reaches
from transforms.core.points import Array, Floats, Ints, members, tiles
from transforms.core.runtime import cache
from transforms.core.runtime.jit import kernel
from transforms.core.runtime.threads import A, B, in_parallel

#: With fewer centers than this, or fewer coordinate pairs in all, every center is measured.
FEWEST_CENTERS, _FEWEST_PAIRS = 600, 4e9
#: There are this many coarse centroids for each √k, and each lists this many centers for each √k.
_COARSE, _LISTED = 1.5, 3
_COARSE_STEPS = 3
#: Threads take this many points at a time.
_ROWS = 8192
#: The leading directions are found from this many centers. They number about 3√d.
_JUDGED, _LEADING = 2000, 3

_lock = threading.Lock()


class InvertedIndex:
    """Each coarse centroid lists the centers that are nearest to it, and a point looks only at its nearest one's list.

    That takes about 5√k distances for k centers. What it finds is near, but not always the nearest.
    """

    def __init__(self, centers: Array, points: int) -> None:
        """`points` is how many will be looked up in all."""
        self.ranker, k = Ranker(centers), len(centers)
        self._coarse: Ranker | None = None
        self._lists: list[Ints] = []
        if _needs_lists(centers, points):
            moved = self.ranker.moved(centers)
            coarse = moved[np.random.default_rng(0).choice(k, int(_COARSE * k**0.5), replace=False)]
            for _ in range(_COARSE_STEPS):
                groups = members(Ranker(coarse).rank(moved).centers[0], len(coarse))
                coarse = np.array([moved[group].mean(axis=0) for group in groups if len(group)])
            self._coarse = Ranker(coarse.astype(np.float64) / self.ranker.scale + self.ranker.origin)
            self._lists = _lists(moved, coarse, int(_LISTED * k**0.5))

    def groups(self, points: Array, threads: bool = False) -> list[tuple[Ints, Ints | None]]:
        """Some rows of the points, with the centers that they look at, or None for all."""
        pieces = [np.arange(tile.start, tile.stop) for tile in tiles(len(points), _ROWS)]
        if (coarse := self._coarse) is None:
            return [(rows, None) for rows in pieces]
        labels = np.concatenate(_each(lambda rows: coarse.rank(points, rows).centers[0], pieces, threads))
        return [pair for pair in zip(members(labels, len(self._lists)), self._lists, strict=True) if len(pair[0])]

    def rank(self, points: Array, threads: bool = False) -> Ranks:
        ranks = Ranks.empty(len(points))

        def fill(group: tuple[Ints, Ints | None]) -> None:
            ranks.put(group[0], self.ranker.rank(points, *group))

        _each(fill, self.groups(points, threads), threads)
        return ranks

    def rank_all(self, points: Array) -> Ranks:
        """Like `ranker.rank`, but the second is only the second of those that rounding could make the nearest.

        Along a few leading directions, a center is at most as far as it really is. If it is further there than the
        best on the list is in all, it need not be measured. That rules out most where the data has structure.
        """
        ranks, unpruned, pairs = Ranks.empty(len(points)), [], np.zeros(2)
        for rows, listed in self.groups(points):
            if listed is None or (pairs[1] > 2000 * len(self.ranker) and pairs[0] > 0.5 * pairs[1]):
                unpruned.append(rows)  # Too few were ruled out to go on trying.
                continue
            found = self.ranker.rank(points, rows, listed)
            # Each of the two products errs as `Ranker` does.
            reach = 2 * np.sqrt(found.lengths) + np.sqrt(found.squares[0])
            limits = found.squares[0] * (1 + 1e-3) + 8 * (points.shape[1] + 8) * EPSILON * reach**2
            # One far point would keep every center in for its whole group.
            usual = limits <= min(2 * np.median(limits), 1e20 / self.ranker.scale**2)
            unpruned.append(rows[~usual])
            survivors = self._survivors(points, rows[usual], limits[usual], listed)
            pairs += len(rows) * np.array([len(survivors), len(self.ranker)])
            ranks.put(rows, found.with_those_of(self.ranker.rank(points, rows, survivors)) if len(survivors) else found)
        rest = np.concatenate([np.empty(0, np.int64), *unpruned])
        ranks.put(rest, self.ranker.rank(points, rest))
        return ranks

    def _survivors(self, points: Array, rows: Ints, limits: Floats, listed: Ints) -> Ints:
        """The centers off the list that the leading directions do not rule out for every one of those points."""
        (directions, leading), reached = self._leading, np.zeros(len(self.ranker), bool)
        tile = np.empty((leading.shape[1] + 1, STRIP), np.float32)
        along = _along(self.ranker.moved(points, rows), directions)
        reached[listed] = True
        _reach(along, (limits * self.ranker.scale**2).astype(np.float32), leading, tile, reached)
        reached[listed] = False
        return np.flatnonzero(reached)

    @cached_property
    def _leading(self) -> tuple[Array, Array]:
        """The directions in which the centers are most spread, and the centers along them."""
        centers = self.ranker.moved_centers()
        few = centers[:: len(centers) // _JUDGED + 1].astype(np.float64)
        lengths = np.linalg.norm(few, axis=1)
        few = few[lengths <= 10 * np.median(lengths)]
        count = int(_LEADING * centers.shape[1] ** 0.5) // RUN * RUN
        directions = np.ascontiguousarray(np.linalg.eigh(np.cov(few.T))[1][:, :-count:-1], np.float32)
        return directions, _along(centers, directions)


def index_for(centers: Array, points: int) -> InvertedIndex:
    """Every partition of a pass asks for the same, so the last is kept."""
    key = (
        hashlib.sha1(np.ascontiguousarray(centers).data, usedforsecurity=False).digest(),
        _needs_lists(centers, points),
    )
    with _lock:
        index: InvertedIndex | None = cache.INDEX.get(key)
        if index is None:
            cache.INDEX.clear()
            cache.INDEX[key] = index = InvertedIndex(centers, points)
        return index


def _along(points: Array, directions: Array) -> Array:
    """The length of what the directions leave out, and then the coordinates along them. No distance grows by this.

    Most of a point's noise is in that rest, and a mean has little, so it rules out many.
    """
    along = points @ directions
    rest = points - along @ directions.T
    return np.column_stack([np.sqrt(np.einsum("ij,ij->i", rest, rest)), along])


def _needs_lists(centers: Array, points: int) -> bool:
    return len(centers) >= FEWEST_CENTERS and points * centers.size >= _FEWEST_PAIRS


def _lists(centers: Array, coarse: Array, size: int) -> list[Ints]:
    """A center is listed by how much further a coarse centroid is than its own, or central ones would be everywhere."""
    own, lists = Ranker(coarse).rank(centers), []
    lengths = (np.einsum("ij,ij->i", centers, centers) - own.squares[0]).astype(np.float32)
    for some in tiles(len(coarse), 64):
        lists += list(np.argpartition(lengths - 2 * coarse[some] @ centers.T, size, axis=1)[:, :size])
    return [np.union1d(listed, held) for listed, held in zip(lists, members(own.centers[0], len(coarse)), strict=True)]


def _each(function: Callable[[A], B], items: list[A], threads: bool) -> list[B]:
    return in_parallel(function, items) if threads else list(map(function, items))


@kernel
def _reach(points: Array, limits: Array, centers: Array, tile: Array, reached: Array) -> None:
    width = points.shape[1]
    for start in range(0, len(points), STRIP):
        for i in range(STRIP):
            at = min(start + i, len(points) - 1)
            for axis in range(width):
                tile[axis, i] = points[at, axis]
            tile[width, i] = -limits[at] - np.float32(1e-30)
        for center in range(len(centers)):
            if not reached[center]:
                reached[center] = reaches(tile, centers, center)
