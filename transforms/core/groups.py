"""Clusters one of many groups in memory. Most are small, and then the rounds would take longer than the search."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, replace

import numpy as np

from transforms.core import local
from transforms.core.amounts import AUTO, outlier_weight
from transforms.core.coreset import counting
from transforms.core.coreset.construction import SOLVE
from transforms.core.coreset.proxies import Coreset
from transforms.core.model import Labeller
from transforms.core.partitions.partition import Partition
from transforms.core.partitions.rows import HeldRows, Rows
from transforms.core.plan import Plan
from transforms.core.points import Floats, Ints
from transforms.core.refine.lloyd import trimmed_lloyd
from transforms.core.runtime import cache
from transforms.core.solvers.local_search import quick_search
from transforms.core.trimming import kept_weights

#: Up to this many points, all their distances take less time than setting up the rounds.
_SMALL = 600


@dataclass(frozen=True)
class GroupFit:
    model: Labeller
    cluster: Ints
    nearest: Ints
    distance: Floats


def fit_group(rows: Rows, plan: Plan) -> GroupFit:
    """With too few points for k, each is a center. With too few for z, none is left out."""
    rows = rows if rows.weights is None or rows.weights.any() else replace(rows, weights=None)
    n, total = len(rows.values), len(rows.values) if rows.weights is None else float(rows.weights.sum())
    if plan.largest_k > n or plan.most_outliers(total) >= total:
        z = plan.z if outlier_weight(plan.z, total) < total else 0
        init = plan.init if plan.largest_k <= n else None
        plan = replace(plan, k=min(plan.k or plan.largest_k, n), z=z, sweep_k=(), sweep_z=(), init=init)
    usual = plan.solver == "local_search" and plan.effort == "normal" and plan.z != AUTO
    if n <= _SMALL and usual and not (plan.sweep_k or plan.resolved_metric.allows_missing or plan.init):
        return _fit_small(rows, plan)
    run = uuid.uuid4().hex
    try:
        fitted, labelled = local.fit(local.partitions_of(rows, plan, run), plan)
    finally:
        cache.forget(run)
    columns = zip(*((each.cluster, each.nearest, each.distance) for each in labelled), strict=True)
    return GroupFit(fitted.model, *map(np.concatenate, columns))


def _fit_small(rows: Rows, plan: Plan) -> GroupFit:
    partition, metric = Partition(0, HeldRows(rows)), plan.resolved_metric
    counted = counting.conclude(counting.count(partition, plan), plan)
    block, z = replace(partition, stats=counted).load(metric), counted.outliers(plan.z)
    points, positive = block.points, block.with_positive_weight()
    costs = metric.rough_pairwise(positive.points, positive.points) ** plan.power
    answers = quick_search(costs, positive.weights, plan.largest_k, z, plan.rng(SOLVE))
    if plan.centers == "means":
        zeros = np.zeros(len(positive))
        whole = Coreset(positive, positive.points, zeros, zeros, counted, len(positive), 0)
        moved = (trimmed_lloyd(whole, positive.points[chosen], z, plan) for chosen in answers)
        centers = min(moved, key=lambda pair: pair[1])[0]
        values = centers if counted.scaler is None else counted.scaler.undo(centers)
    else:
        centers, values = positive.points[answers[0]], rows.values[positive.keys[answers[0]]]
    nearest, distance = metric.nearest(points, centers)
    kept = kept_weights(distance, block.weights, z)
    threshold = float(distance[kept > 0].max())
    outlier = (kept == 0) & ((block.weights > 0) | ((distance > threshold) & (z > 0)))
    model = Labeller(tuple(values.tolist()), threshold, plan.objective, metric, counted.scaler)
    return GroupFit(model, np.where(outlier, -1, nearest), nearest, distance)
