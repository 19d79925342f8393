"""The first half of round 2 under a budget: finds a proxy for each row that is to go into the cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transforms.core.coreset.construction import Summary
from transforms.core.coreset.snapping import Closest
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import Block
from transforms.core.points import Floats, Ints, Points, WeightedPoints


@dataclass(frozen=True)
class Placed:
    """The rows that stand for a partition, each with its proxy and its distance from that."""

    rows: WeightedPoints
    proxy: Ints
    distance: Floats
    #: Where each counts in its cell's mean.
    positions: Points
    #: Of all the partition's rows, those nearest to the rough means.
    central: Closest | None
    #: What share of the input's rows those are.
    share: float


def placed(block: Block, summary: Summary, rng: np.random.Generator) -> Placed:
    metric, proxies, search, sampler = block.metric, summary.cover.points, summary.search, summary.sampler
    rows = block.with_positive_weight()
    positions, central, share = rows.points, None, len(rows) / summary.stats.n
    if search is None:
        proxy, distance = metric.nearest(rows.points, proxies)
    else:
        pivot, distance = metric.nearest(rows.points, search.pivots)
        if sampler and sampler.central:
            central = Closest.of(rows, pivot, distance, share, sampler.central)
        if sampler and sampler.near:
            block.remember(Centers(search.pivots), pivot)
            rows, pivot, positions = sampler.thinned(rows, pivot, distance, np.asarray(search.pivots), rng)
        proxy, distance = metric.nearest_listed(rows.points, proxies, search.lists, pivot)
    block.remember(Centers(proxies), proxy)
    return Placed(rows, proxy, distance, positions, central, share)
