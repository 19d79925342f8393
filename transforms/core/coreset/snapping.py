"""From means back to input points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.partitions.centers import Centers
from transforms.core.points import Floats, Ints, WeightedPoints
from transforms.core.runtime.jit import kernel

#: The means move once more after their points are measured, so a few of the nearest are kept.
_KEPT = 12


@dataclass(frozen=True)
class Closest:
    """For each mean that has points, those nearest to it."""

    points: WeightedPoints
    cluster: Ints
    distance: Floats
    #: How many of the whole input's rows each mean keeps.
    each: int = _KEPT

    @classmethod
    def of(
        cls, points: WeightedPoints, cluster: Ints, distance: Floats, share: float = 1, each: int = _KEPT
    ) -> Closest:
        """Of a partition that is that `share` of the input."""
        rows = closest_rows(cluster, distance, math.ceil(each * share))
        return cls(points.take(rows), cluster[rows], distance[rows], each)

    @classmethod
    def merge(cls, parts: Sequence[Closest]) -> Closest:
        points = WeightedPoints.join([part.points for part in parts])
        cluster, distance = np.concatenate([p.cluster for p in parts]), np.concatenate([p.distance for p in parts])
        return cls.of(points, cluster, distance, each=parts[0].each)

    def snap(self, means: Floats) -> Centers:
        squares = ((self.points.points - means[self.cluster]) ** 2).sum(axis=1)
        order = np.lexsort((squares, self.cluster))
        return Centers.among(self.points, order[np.unique(self.cluster[order], return_index=True)[1]])


def closest_rows(cluster: Ints, distance: Floats, count: int) -> Ints:
    """Up to `count` for each cluster, in order of cluster and then of distance."""
    found = np.full((cluster.max(initial=0) + 1, count), -1)
    _closest_rows(cluster, distance, found)
    return found[found >= 0]


@kernel
def _closest_rows(cluster: Ints, distance: Floats, rows: Ints) -> None:
    """Keeps each cluster's row of `rows` sorted, by insertion."""
    worst = np.full(len(rows), np.nan)  # Until a cluster has its fill, no distance is beyond this.
    for i in range(len(cluster)):
        own, at = np.uint64(cluster[i]), rows.shape[1]
        if distance[i] >= worst[own]:
            continue
        while at > 0 and (rows[own, at - 1] < 0 or distance[i] < distance[rows[own, at - 1]]):
            at -= 1
            if at + 1 < rows.shape[1]:
                rows[own, at + 1] = rows[own, at]
        if at < rows.shape[1]:
            rows[own, at] = i
            worst[own] = distance[rows[own, -1]] if rows[own, -1] >= 0 else np.nan
