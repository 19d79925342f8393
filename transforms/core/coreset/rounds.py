"""Chooses among the plans."""

from dataclasses import replace
from typing import Any

from transforms.core.coreset import paper
from transforms.core.coreset.budget import BudgetConstruction
from transforms.core.coreset.construction import Construction
from transforms.core.coreset.sampled import SampledConstruction
from transforms.core.partitions.partition import Partition, partitions_by_size
from transforms.core.plan import Plan


def construction(plan: Plan) -> Construction[Any]:
    if plan.sampled or plan.resolved_metric.allows_missing:
        return SampledConstruction(plan)
    return BudgetConstruction(plan) if plan.gamma is None else paper.PaperConstruction(plan)


def partition_count(plan: Plan, n: int, bytes_per_point: float) -> int:
    """L."""
    if plan.partitions is not None:
        return max(1, min(plan.partitions, n))
    return (
        partitions_by_size(n, bytes_per_point, plan.largest_k if plan.sampled else 1)
        if plan.gamma is None
        else paper.partition_count(plan, n)
    )


def seed(partition: Partition, plan: Plan) -> Partition:
    """The partition with its seeds. One with no weight gets none, and takes no part until it is labelled."""
    block = partition.load(plan.resolved_metric)
    return replace(partition, seeds=construction(plan).seed(block) if block.weights.any() else None)
