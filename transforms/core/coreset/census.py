"""The pass before round 1: how many points there are, what they weigh, and how their columns are spread."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.coreset import paper
from transforms.core.errors import InputError
from transforms.core.partitions.partition import Census, Partition
from transforms.core.plan import Plan, outlier_weight
from transforms.core.points import footprint
from transforms.core.scaling import ColumnStats


@dataclass(frozen=True)
class Count:
    n: int
    weight: float
    skipped: int = 0
    size: int = 0
    stats: ColumnStats | None = None


def count(partition: Partition, plan: Plan) -> Count:
    """Counts a partition, without reading it where its source already knows."""
    scale, known = _scale(plan), partition.source.plain_rows
    if known is not None and scale == "none":
        return Count(known, known)
    rows = partition.rows()
    weights = np.ones(len(rows.values)) if rows.weights is None else rows.weights
    with partition.locating(rows):
        stats = ColumnStats.of(rows.values, weights, scale == "robust") if scale != "none" and weights.any() else None
    return Count(len(weights), float(weights.sum()), rows.skipped, footprint(rows.values), stats)


def merge(counts: Sequence[Count]) -> Count:
    stats = [each.stats for each in counts if each.stats is not None]
    return Count(
        sum(each.n for each in counts),
        sum(each.weight for each in counts),
        sum(each.skipped for each in counts),
        sum(each.size for each in counts),
        ColumnStats.merge(stats) if stats else None,
    )


def conclude(total: Count, plan: Plan) -> Census:
    check_size(plan, total.n, total.weight, total.skipped)
    if plan.gamma is not None:
        paper.check_memory(plan, total.n, total.weight, total.size / total.n)
    return Census(total.n, total.weight, total.skipped, total.stats.scaler(_scale(plan)) if total.stats else None)


def check_size(plan: Plan, n: int, weight: float, skipped: int = 0) -> None:
    """Refuses a k or a z that the input is too small for."""
    if n == 0 and skipped:
        raise InputError(f"All {skipped:,} rows have a missing value. Leave out sparse columns with --exclude_columns.")
    if n == 0:
        raise InputError("The input has no rows to cluster. Check that it is the one you meant.")
    if weight == 0:
        raise InputError("Every weight is zero. At least one point needs a weight above zero.")
    if plan.largest_k > n:
        raise InputError(f"k is {plan.largest_k}, but the input has only {n} usable rows. Lower --k or --sweep_k.")
    for z in (plan.z, *plan.sweep_z):
        if outlier_weight(z, weight) >= weight:
            raise InputError(f"z is {z}, which leaves nothing of an input of weight {weight:.12g}. Lower --z.")


def _scale(plan: Plan) -> str:
    return "range" if plan.space.name == "gower" else plan.scale
