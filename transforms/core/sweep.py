"""Estimates the cost for a grid of k and z from one coreset, and suggests a k."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from transforms.core.points import Floats, Points, plain
from transforms.core.record import Sweep
from transforms.core.runtime.threads import in_parallel
from transforms.core.strategies.base import Search
from transforms.core.trimming import Trim, trimmed_cost


def sweep(
    search: Search, ks: Sequence[int], asked: Mapping[float, str], z: float, rngs: Sequence[np.random.Generator]
) -> Sweep:
    """`asked` holds each z with its spelling, and `rngs` a generator for each. k is suggested at the nearest to `z`."""
    coreset, ks, zs = search.coreset, sorted(set(map(int, ks))), sorted(asked)

    def along_k(row: int) -> list[list[float]]:
        """For each k, what the centers found at this row's z cost at every z."""
        centers: Points | None = None
        found = []
        for k in ks:
            centers = search.quick(k, Trim(coreset.with_margin(zs[row])), centers, rngs[row])
            costs = coreset.nearest(centers)[1]
            found.append([trimmed_cost(costs, coreset.weights, each) for each in zs])
        return found

    # Centers found for one cell are a solution for every z and every larger k, so the cost cannot rise with either.
    costs = np.min(in_parallel(along_k, range(len(zs))), axis=0).T
    costs = np.minimum.accumulate(np.minimum.accumulate(costs, axis=1), axis=0)
    own = int(np.abs(np.array(zs) - z).argmin())
    return Sweep(
        k=ks,
        z=[plain(each) for each in zs],
        z_as_given=[asked[each] for each in zs],
        cost=costs.tolist(),
        suggested_k=suggest(ks, costs[own]),
        suggested_at_z=plain(zs[own]),
    )


def suggest(ks: list[int], costs: Floats) -> int:
    if not costs.all():
        return ks[int(costs.argmin())]
    if len(ks) < 3:
        return ks[-1]
    heights = np.log(costs)
    return ks[int((np.interp(ks, [ks[0], ks[-1]], heights[[0, -1]]) - heights).argmax())]
