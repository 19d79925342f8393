"""The first half of round 2 under a budget: finds a proxy for each row that is to go into the cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transforms.core.centroids import CentroidSums, DenseCentroids
from transforms.core.coreset.construction import Summary
from transforms.core.coreset.proxy_search import ProxySearch
from transforms.core.coreset.snapping import Closest
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import Block
from transforms.core.points import Floats, Ints, WeightedPoints, sums_by


@dataclass(frozen=True)
class Placed:
    """The rows that stand for a partition, each with its proxy and its distance from that."""

    rows: WeightedPoints
    proxy: Ints
    distance: Floats
    #: For each proxy, what must be added to the mean of its rows to make up for those that were left out.
    moves: Floats | None
    #: Of all the partition's rows, those nearest to the rough means.
    central: Closest | None
    #: What share of the input's rows those are.
    share: float


def placed(block: Block, summary: Summary, rng: np.random.Generator) -> Placed:
    metric, proxies, search, sampler = block.metric, summary.cover.points, summary.search, summary.sampler
    rows = block.with_positive_weight()
    moves, central, share = None, None, len(rows) / summary.stats.n
    if search is None:
        proxy, distance = metric.nearest(rows.points, proxies)
    else:
        pivot, distance = metric.nearest(rows.points, search.pivots)
        if sampler and sampler.central:
            central = Closest.of(rows, pivot, distance, share, sampler.central)
        if sampler and sampler.near:
            block.remember(Centers(search.pivots), pivot)
            kept, weights = sampler.thinned(rows.weights, pivot, distance, rng)
            moves = _moves(rows, pivot, kept, weights, search) if sampler.keeps_means else None
            rows, pivot = rows.take(kept, weights), pivot[kept]
        proxy, distance = metric.nearest_listed(rows.points, proxies, search.lists, pivot)
    block.remember(Centers(proxies), proxy)
    return Placed(rows, proxy, distance, moves, central, share)


def _moves(rows: WeightedPoints, pivot: Ints, kept: Ints, weights: Floats, search: ProxySearch) -> Floats:
    """For each proxy, from the mean of its pivot's `kept` rows, at those `weights`, to the mean of all of them."""
    lost = rows.weights.copy()
    lost[kept] -= weights
    errors = DenseCentroids().sums(rows.points, lost, pivot, np.asarray(search.pivots)).values
    shifts = CentroidSums(sums_by(pivot[kept], weights, len(errors)), errors).shifts
    return np.repeat(shifts, list(map(len, search.lists)), axis=0)[np.argsort(np.concatenate(search.lists))]
