"""Prunes as `Pruner` does, but for a group of nearby points at once. With thousands of centers, that is quicker.

The points of a group share a list of near centers. Another center is measured only if its sketch is nearer to some
point's than the best on the list is.
"""

from __future__ import annotations

import numpy as np

from transforms.core.metrics.inverted_index import InvertedIndex, Near
from transforms.core.metrics.pruning import leading_directions, limit_for, sketches_of
from transforms.core.metrics.ranking import Ranks
from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel
from transforms.core.runtime.simd import RUN, STRIP, aligned, reaches

#: A sketch has about this many entries for each √d.
_LEADING = 4


class GroupPruner:
    def __init__(self, centers: Array, points: int) -> None:
        """`points` is how many will be ranked at a time."""
        self._index = InvertedIndex(centers, points)
        self.ranker = self._index.ranker
        moved = self.ranker.moved_centers()
        self._directions = leading_directions(moved, int(_LEADING * moved.shape[1] ** 0.5) // RUN * RUN - 1)
        self._leading = sketches_of(moved, self._directions)
        self._norms = np.cumsum(self._leading**2, axis=1)[:, RUN - 1 :: RUN].copy()

    def rank(self, points: Array, near: Near | None = None) -> Ranks:
        """As `Pruner.rank`."""
        ranks, unpruned, pairs = Ranks.empty(len(points)), [], np.zeros(2)
        for rows, listed in self._index.groups(points, near=near):
            if listed is None or (pairs[1] > 2000 * len(self.ranker) and pairs[0] > 0.5 * pairs[1]):
                unpruned.append(rows)  # Too few were ruled out to go on trying.
                continue
            extended = self.ranker.extended(points, rows)
            found = self.ranker.rank_extended(*extended, listed)
            limits = limit_for(found.squares[0], np.sqrt(found.lengths), points.shape[1])
            order = np.argsort(-limits)  # A strip is measured until all of its points are past their limits.
            # One far point would keep every center in for its whole group.
            usual = limits[order] <= min(2 * limits[order[len(order) // 2]], 1e20 / self.ranker.scale**2)
            unpruned.append(rows[order[~usual]])
            sketches = sketches_of(extended[0][:, :-2], self._directions, extended[0][:, -1])
            survivors = self._survivors(sketches[order[usual]], limits[order[usual]], listed)
            pairs += len(rows) * np.array([len(survivors), len(self.ranker)])
            if len(survivors):
                found = found.with_those_of(self.ranker.rank_extended(*extended, survivors))
            ranks.put(rows, found)
        rest = np.concatenate([np.empty(0, np.int64), *unpruned])
        ranks.put(rest, self.ranker.rank(points, rest))
        return ranks

    def _survivors(self, sketches: Array, limits: Floats, listed: Ints) -> Ints:
        """The centers off the list that the leading directions do not rule out for every one of those points."""
        reached, limits = np.zeros(len(self.ranker), bool), (limits * self.ranker.scale**2).astype(np.float32)
        reached[listed] = True
        _reach(sketches, limits, self._leading, self._norms, reached)
        reached[listed] = False
        return np.flatnonzero(reached)


@kernel
def _reach(points: Array, limits: Array, centers: Array, norms: Array, reached: Array) -> None:
    width = points.shape[1]
    tile = aligned(width + width // RUN, STRIP)
    for start in range(0, len(points), STRIP):
        for i in range(STRIP):
            at = min(start + i, len(points) - 1)
            for run in range(width // RUN):
                square = np.float32(0) if run else -limits[at] - np.float32(1e-30)
                for axis in range(run * RUN, run * RUN + RUN):
                    tile[axis, i] = np.float32(-2) * points[at, axis]
                    square += points[at, axis] * points[at, axis]
                tile[width + run, i] = square
        for center in range(len(centers)):
            if not reached[center]:
                reached[center] = reaches(tile, centers, norms, center)
