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
    """Covers each partition at its own radius. Yields one weighted C_i for each."""

    plan: Plan

    def expand(self, partitions: PCollection) -> PCollection:
        covers = partitions | "Cover" >> step(_first_cover, plan_behind(partitions, self.plan))
        return note_origin(covers, origin_of(partitions, self.plan))


@dataclass(eq=False)
class BroadcastC(Transform):
    """Gathers the C_i. Returns a side input that holds the global R, and C or the smaller C′."""

    plan: Plan

    def expand(self, covers: PCollection) -> AsSingleton:
        plan = plan_behind(covers, self.plan)
        covers = premerged(covers, strategy_for(plan).construction.merge_first, plan.partitions)
        once = covers.pipeline | "Once" >> beam.Impulse()
        return AsSingleton(once | "Summarize" >> step(_summarize, plan, AsIter(covers)))


@dataclass(eq=False)
class CoverRound2(Transform):
    """Covers each partition again, against what `BroadcastC` returned. Yields one weighted T_i for each."""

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
