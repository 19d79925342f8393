"""Round 1, first half: the partitions P_i, their seeds S_i and their radii R_i."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import apache_beam as beam
from apache_beam.internal import pickler
from apache_beam.pvalue import AsIter, AsSingleton, PCollection

from transforms.core.coreset import census, paper, rounds
from transforms.core.errors import InputError
from transforms.core.partitions.partition import Census, Partition
from transforms.core.plan import Plan
from transforms.graph.merges import in_order, premerged
from transforms.graph.progress import PROGRESS, working
from transforms.graph.shuffle import Elements, partitions_of
from transforms.graph.steps import Transform, count, step

_LOG = logging.getLogger(__name__)


@dataclass(eq=False)
class PartitionAndSeed(Transform):
    """Splits points into partitions and seeds each. Yields the partitions, which every later round takes.

    Attributes:
        plan: The run's settings.
        keyed: Whether the elements are (id, point) pairs.
        weight: Gives an element's weight. By default each weighs 1.
        sample: A few points, on which a metric of your own is tried before the pipeline is launched.
    """

    plan: Plan
    _: KW_ONLY
    keyed: bool = False
    weight: Callable[[Any], float] | None = None
    sample: Iterable[Any] = ()

    def expand(self, points: PCollection) -> PCollection:
        plan, partitions = self.plan, points
        _check_before_launch(plan, self.weight, list(self.sample))
        if points.element_type is not Partition:  # The command brings partitions that describe its files.
            partitions = partitions_of(points, Elements(plan, self.keyed, self.weight))
        counts = premerged(partitions | "Count" >> step(_count, plan), census.merge, plan.partitions)
        total = points.pipeline | "Once" >> beam.Impulse() | "Census" >> step(_conclude, plan, AsIter(counts))
        return partitions | "Seed" >> step(_seed, plan, AsSingleton(total))


def _check_before_launch(plan: Plan, weight: Callable[[Any], float] | None, sample: list[Any]) -> None:
    for name, function in (("metric", plan.space), ("solver", plan.method), ("weight function", weight)):
        try:
            pickler.loads(pickler.dumps(function))
        except Exception as error:
            raise InputError(
                f"The {name} cannot be shipped to workers: {type(error).__name__}: {error}. "
                "Open files, locks and connections inside the function, not around it."
            ) from error
    if sample:
        plan.space.tried_on(plan.space.prepare(plan.space.stack(sample)))
    if warning := paper.void_guarantee(plan):
        _LOG.warning(warning)


def _count(partition: Partition, plan: Plan) -> tuple[int, census.Count]:
    with working("Counting", partition):
        return partition.index, census.count(partition, plan)


def _conclude(_: bytes, plan: Plan, counts: Iterable[tuple[int, census.Count]]) -> Census:
    total = census.conclude(census.merge(in_order(counts)), plan)
    count("points_read", total.n)
    count("points_skipped", total.skipped)
    PROGRESS.info(f"Counted {total.n:,} points" + (f", and skipped {total.skipped:,} rows" if total.skipped else ""))
    return total


def _seed(partition: Partition, plan: Plan, total: Census) -> Partition:
    with working("Seeding", partition):
        return rounds.seed(replace(partition, census=total), plan)
