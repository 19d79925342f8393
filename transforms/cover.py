"""The two rounds of CoverWithBalls, and the broadcast between them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import AsIter, AsSingleton, PCollection

from transforms.core.coreset.construction import FirstCover, Summary
from transforms.core.partitions.partition import Partition
from transforms.core.plan import Plan
from transforms.core.strategies import strategy_for
from transforms.graph.launching import note_origin, origin_of, plan_behind
from transforms.graph.merges import merged, premerged
from transforms.graph.progress import PROGRESS, working
from transforms.graph.steps import Transform, count, step


@dataclass(eq=False)
class CoverRound1(Transform):
    """Round 1: summarises each partition in a few weighted points, the paper's C_i. It takes the partitions.

    Args:
        plan: The same `Plan` that `PartitionAndSeed` was given.

    Returns:
        A PCollection with one summary for each partition, for `BroadcastC`.

    Example:
        >>> covers = partitions | CoverRound1(plan)
    """

    plan: Plan

    def expand(self, partitions: PCollection) -> PCollection:
        covers = partitions | "Cover" >> step(_first_cover, plan_behind(partitions, self.plan))
        return note_origin(covers, origin_of(partitions, self.plan))


@dataclass(eq=False)
class BroadcastC(Transform):
    """Joins the summaries from `CoverRound1` into one, which all partitions share: the paper's C and R.

    Args:
        plan: The same `Plan` that `PartitionAndSeed` was given.

    Returns:
        A side input, for `CoverRound2` and `GlobalSolve`.

    Example:
        >>> broadcast = partitions | CoverRound1(plan) | BroadcastC(plan)
    """

    plan: Plan

    def expand(self, covers: PCollection) -> AsSingleton:
        plan = plan_behind(covers, self.plan)
        covers = premerged(covers, strategy_for(plan).construction.merge_first, plan.partitions)
        once = covers.pipeline | "Once" >> beam.Impulse()
        return AsSingleton(once | "Summarize" >> step(_summarize, plan, AsIter(covers)))


@dataclass(eq=False)
class CoverRound2(Transform):
    """Round 2: summarises each partition again, more finely, by the shared points. It takes the partitions.

    Args:
        plan: The same `Plan` that `PartitionAndSeed` was given.
        broadcast: What `BroadcastC` returned.

    Returns:
        A PCollection with each partition's part of the coreset, the paper's T_i, for `GlobalSolve`.

    Example:
        >>> parts = partitions | CoverRound2(plan, broadcast)
    """

    plan: Plan
    broadcast: AsSingleton

    def expand(self, partitions: PCollection) -> PCollection:
        covers = partitions | "Cover" >> step(_second_cover, plan_behind(partitions, self.plan), self.broadcast)
        return note_origin(covers, origin_of(partitions, self.plan))


def _first_cover(partition: Partition, plan: Plan) -> tuple[int, FirstCover] | None:
    with working("Round 1", partition):
        return (partition.index, strategy_for(plan).construction.first_cover(partition)) if partition.seeds else None


def _summarize(_: bytes, plan: Plan, covers: Iterable[tuple[int, FirstCover]]) -> Summary:
    build = strategy_for(plan).construction
    summary = build.summarize(merged(covers, build.merge_first))
    count("round1_size", summary.first_size)
    count("broadcast_size", len(summary.cover))
    PROGRESS.info(f"Round 1 of 3: summarised the data in {len(summary.cover):,} points")
    return summary


def _second_cover(partition: Partition, plan: Plan, summary: Summary) -> tuple[int, Any] | None:
    if partition.seeds is None:
        return None
    with working("Round 2", partition):
        return partition.index, strategy_for(plan).construction.second_cover(
            partition.load(plan.resolved_metric), summary
        )
