"""Merges cells by Ward's rule: always the two neighbours whose union adds least to the cost."""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np

from transforms.core.metrics import METRICS
from transforms.core.metrics.inverted_index import InvertedIndex
from transforms.core.points import Floats, Ints, tiles
from transforms.core.runtime.jit import helper, kernel
from transforms.core.runtime.threads import in_parallel

#: A cell may merge with this many of its nearest, and with whatever they have merged with.
_NEIGHBOURS = 8


def merged(means: Floats, weights: Floats, worth: Floats, k: int) -> Floats:
    """At most k means. `worth` is what each cell saves over leaving its points out: a cell of noise just goes."""
    means, weights, worth = (each[weights > 0] for each in (means, weights, worth))
    while len(means) > k:
        parent = np.arange(len(means))
        _ward(means, weights, worth, _neighbours(means), k, parent)
        means, weights, worth = (
            each[(parent == np.arange(len(parent))) & (weights > 0)] for each in (means, weights, worth)
        )
    return means


def _neighbours(means: Floats) -> Ints:
    found = np.empty((len(means), min(_NEIGHBOURS + 1, len(means))), np.int64)

    def fill(group: tuple[Ints, Ints | None]) -> None:
        among = np.arange(len(means)) if group[1] is None else group[1]
        for some in tiles(len(group[0]), 512):
            distances = METRICS["euclidean"].rough_pairwise(means[group[0][some]], means[among])
            found[group[0][some]] = among[np.argpartition(distances, found.shape[1] - 1, axis=1)[:, : found.shape[1]]]

    in_parallel(fill, InvertedIndex(means, 50 * len(means)).groups(means))
    return found


@helper
def _root(parent: Ints, cell: int) -> int:
    while parent[cell] != cell:
        parent[cell] = parent[parent[cell]]
        cell = parent[cell]
    return cell


@helper
def _cost(means: Floats, weights: Floats, a: int, b: int) -> float:
    total = 0.0
    for axis in range(means.shape[1]):
        total += (means[a, axis] - means[b, axis]) ** 2
    return float(total * weights[a] * weights[b] / (weights[a] + weights[b]))


@kernel
def _ward(means: Floats, weights: Floats, worth: Floats, neighbours: Ints, k: int, parent: Ints) -> None:
    """A cell paired with −1 stands for dropping it. A cost in the heap may be stale, so each is checked in turn."""
    heap: list[Any] = [(worth[cell], np.int64(cell), np.int64(-1)) for cell in range(len(means))]
    for cell in range(len(means)):
        for other in neighbours[cell]:
            if other != cell:
                heap.append((_cost(means, weights, cell, other), np.int64(cell), other))
    heapq.heapify(heap)
    left = len(means)
    while left > k and len(heap):
        listed, first, second = heapq.heappop(heap)
        a, b = _root(parent, first), _root(parent, max(second, 0))
        if weights[a] == 0 or (second >= 0 and (a == b or weights[b] == 0)):
            continue
        cost = worth[a] if second < 0 else _cost(means, weights, a, b)
        if cost > listed:
            heapq.heappush(heap, (cost, first, second))
        elif cost == np.inf:
            return
        elif second < 0:
            weights[a], left = 0, left - 1
        else:
            for axis in range(means.shape[1]):
                means[a, axis] += (means[b, axis] - means[a, axis]) * weights[b] / (weights[a] + weights[b])
            weights[a], worth[a], parent[b], left = weights[a] + weights[b], worth[a] + worth[b] - cost, a, left - 1
