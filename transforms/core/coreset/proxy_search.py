"""Finds a near proxy for each point without measuring them all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transforms.core.metrics.base import Metric
from transforms.core.points import Ints, Points, WeightedPoints, concatenate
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
    def over(
        cls, proxies: WeightedPoints, metric: Metric, rng: np.random.Generator, given: Points | None = None
    ) -> ProxySearch:
        """The pivots are those `given`, and as many random proxies as it takes to make √m."""
        given = proxies.points[:0] if given is None else given
        drawn = np.unique(draw(proxies.weights, max(0, int(len(proxies) ** 0.5) + 1 - len(given)), rng))
        pivots = concatenate([given, proxies.points[drawn]])
        labels = metric.nearest(proxies.points, pivots)[0]
        used = np.unique(labels)
        return cls(pivots[used], [np.flatnonzero(labels == pivot) for pivot in used])
