"""Finds near means for each point without measuring them all."""

from __future__ import annotations

from typing import Any

import numpy as np

from transforms.core.means.layout import averages
from transforms.core.metrics.ranking import Ranker, Ranks
from transforms.core.points import Array, Ints, Points, members, tiles
from transforms.core.runtime.threads import in_parallel

#: With fewer means than this, or fewer coordinate pairs in all, every mean is measured.
_FEWEST_MEANS, _FEWEST_PAIRS = 600, 4e9
#: There are this many hubs for each √k, and each lists this many means for each √k.
_HUBS, _LISTED = 2, 5
_HUB_STEPS = 3
#: Threads take this many points at a time.
_ROWS = 8192


class Search:
    """Each hub lists the means that are nearest to it, and a point looks only at its nearest hub's list.

    That takes about 7√k distances for k means. What it finds is near, but not always the nearest.
    """

    def __init__(self, means: Array, points: int, rng: np.random.Generator) -> None:
        """`points` is how many will be looked up in all."""
        self.means, self.ranker, k = means, Ranker(means), len(means)
        self._hubs: Ranker | None = None
        self._lists: list[Ints] = []
        if k >= _FEWEST_MEANS and points * means.size >= _FEWEST_PAIRS:
            hubs, ones = means[rng.choice(k, int(_HUBS * k**0.5), replace=False)], np.ones(k)
            for _ in range(_HUB_STEPS):
                hubs = averages(means, ones, Ranker(hubs).rank(means).centers[0], hubs)[0]
            self._hubs = Ranker(hubs)
            self._lists = self._list(hubs, self._hubs.rank(means), int(_LISTED * k**0.5))

    def _list(self, hubs: Array, ranks: Ranks, size: int) -> list[Ints]:
        own = members(ranks.centers[0], len(hubs))
        moved, lists = ((self.means - self.ranker.origin) * self.ranker.scale).clip(-1e15, 1e15).astype(np.float32), []
        # A hub is near to every central mean. What counts is how much further it is than the mean's own hub.
        lengths = np.einsum("ij,ij->i", moved, moved) - (ranks.squares[0] * self.ranker.scale**2).clip(0, 1e36).astype(
            np.float32
        )
        for some in tiles(len(hubs), 64):
            near = ((hubs[some] - self.ranker.origin) * self.ranker.scale).clip(-1e15, 1e15).astype(np.float32)
            lists += list(np.argpartition(lengths - 2 * near @ moved.T, size, axis=1)[:, :size])
        return [np.union1d(listed, held) for listed, held in zip(lists, own, strict=True)]

    def groups(self, points: Points, threads: bool = False) -> list[tuple[Ints, Ints | None]]:
        """Some rows of the points, with the means that they look at, or None for all."""
        pieces = [np.arange(tile.start, tile.stop) for tile in tiles(len(points), _ROWS)]
        if (hubs := self._hubs) is None:
            return [(rows, None) for rows in pieces]
        home = np.concatenate(_each(lambda rows: hubs.rank(points, rows).centers[0], pieces, threads))
        return [pair for pair in zip(members(home, len(self._lists)), self._lists, strict=True) if len(pair[0])]

    def rank(self, points: Points, threads: bool = False) -> Ranks:
        ranks = Ranks(np.empty((2, len(points)), np.int64), np.empty((2, len(points))))

        def fill(group: tuple[Ints, Ints | None]) -> None:
            found = self.ranker.rank(points, *group)
            ranks.centers[:, group[0]], ranks.squares[:, group[0]] = found.centers, found.squares

        _each(fill, self.groups(points, threads), threads)
        return ranks


def _each(function: Any, items: list[Any], threads: bool) -> list[Any]:
    return in_parallel(function, items) if threads and len(items) > 1 else list(map(function, items))


def ranked(points: Points, means: Array, rng: np.random.Generator, threads: bool = False) -> Ranks:
    if isinstance(points, np.ndarray):
        return Search(means, len(points), rng).rank(points, threads)
    return points.rank(means)
