"""Guesses each point's nearest center by a k-d tree over the centers: a few comparisons, and one distance."""

from __future__ import annotations

import numpy as np

from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel
from transforms.core.runtime.simd import prefetch, squared_distance

#: This many points go down the tree together, so that the processor need not wait for each comparison.
_TOGETHER = 32
#: Points are prefetched this many rows ahead.
_AHEAD = 2 * _TOGETHER


class CenterTree:
    """A heap: node 1 is the root, with children 2 and 3."""

    def __init__(self, centers: Floats) -> None:
        size = 2 << (len(centers) - 1).bit_length()  # The spare level lets a node be split unevenly.
        self._centers = centers
        self._nodes = np.zeros(size, np.uint64), np.full(size, np.inf), np.zeros(size, np.int64)
        _grow(centers, np.argsort(centers.T), *self._nodes)

    def guess(self, points: Array) -> tuple[Ints, Floats]:
        """A center for each point, and its distance. It is mostly the nearest where clusters are well apart."""
        guesses, distance = np.empty(len(points), np.int64), np.empty(len(points))
        _descend(points, self._centers, *self._nodes, guesses, distance)
        return guesses, distance


@kernel
def _grow(centers: Floats, orders: Ints, axes: Array, cuts: Floats, leaves: Ints) -> None:
    """Cuts each node where its centers lie furthest apart along an axis. `orders` sorts them along each."""
    nodes, level = np.ones(len(centers), np.int64), 1
    counts, widest, last = np.zeros(len(leaves)), np.zeros(len(leaves)), np.zeros(len(leaves))
    while level < len(leaves):
        room = len(leaves) // (2 * level)  # The leaves under each child.
        for node in nodes:
            counts[node] += 1
        for axis in range(len(orders)):
            below = np.zeros(2 * level)
            for center in orders[axis]:
                node, value = nodes[center], centers[center, axis]
                fits = 0 < below[node] <= room and counts[node] - below[node] <= room
                if fits and value - last[node] > widest[node]:
                    axes[node], cuts[node], widest[node] = axis, (value + last[node]) / 2, value - last[node]
                below[node], last[node] = below[node] + 1, value
        for center, node in enumerate(nodes):
            nodes[center] = 2 * node + (centers[center, axes[node]] > cuts[node])
        level *= 2
    for center, node in enumerate(nodes):
        leaves[node - len(leaves)] = center


@kernel
def _descend(
    points: Array, centers: Floats, axes: Array, cuts: Floats, leaves: Ints, guesses: Ints, distance: Floats
) -> None:
    """Also measures each point, while it is in the processor's cache."""
    nodes = np.empty(_TOGETHER, np.uint64)
    for start in range(0, len(points), _TOGETHER):
        some, level = points[start : start + _TOGETHER], 1
        for i in range(len(some)):
            nodes[i] = 1
        while level < len(leaves):
            for i in range(len(some)):
                node = nodes[i]
                nodes[i] = node + node + np.uint64(some[i, axes[node]] > cuts[node])
            level *= 2
        for i in range(len(some)):
            prefetch(points, start + i + _AHEAD)  # The processor cannot foresee the tree's order of axes.
            guesses[np.uint64(start + i)] = center = leaves[nodes[i] - np.uint64(len(leaves))]
            distance[np.uint64(start + i)] = np.sqrt(squared_distance(points, start + i, centers, center))
