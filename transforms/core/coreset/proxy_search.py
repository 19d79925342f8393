"""Finds a near proxy for each point without measuring them all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transforms.core.metrics.base import Metric
from transforms.core.points import Floats, Ints, Points, WeightedPoints, members, take
from transforms.core.sampling import draw


@dataclass(frozen=True)
class ProxySearch:
    """Proxies are listed under their nearest pivot, and a point looks only at its own pivot's list.

    That takes about 2√m distances for m proxies. The proxy found may not be the nearest, but by the triangle
    inequality it is near, and a point that coincides with a proxy always finds it.
    """

    pivots: Points
    lists: list[Ints]

    @classmethod
    def over(cls, proxies: WeightedPoints, metric: Metric, rng: np.random.Generator) -> ProxySearch:
        pivots = np.unique(draw(proxies.weights, int(len(proxies) ** 0.5) + 1, rng))
        labels = metric.nearest(proxies.points, proxies.points[pivots])[0]
        used = np.unique(labels)
        return cls(proxies.points[pivots[used]], [np.flatnonzero(labels == pivot) for pivot in used])

    def find(self, points: Points, proxies: Points, metric: Metric) -> tuple[Ints, Floats]:
        proxy, distance = metric.nearest(points, self.pivots)
        groups = members(proxy, len(self.lists))
        for listed, group in zip(self.lists, groups, strict=True):
            if len(group):
                found, distance[group] = metric.nearest(take(points, group), proxies[listed])
                proxy[group] = listed[found]
        return proxy, distance
