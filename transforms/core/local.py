"""The same rounds as the Beam graph, in one process, for data that is already in memory."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from transforms.core import round3
from transforms.core.coreset import counting
from transforms.core.coreset.proxies import Coreset
from transforms.core.labels import labelling
from transforms.core.labels.closing import closing_passes
from transforms.core.labels.summary import Fit, conclude
from transforms.core.partitions.partition import Partition
from transforms.core.partitions.rows import HeldRows, Rows
from transforms.core.plan import Plan
from transforms.core.points import footprint
from transforms.core.refine.passes import Pass, merge_tree
from transforms.core.refine.solution import Solution
from transforms.core.runtime import cache
from transforms.core.runtime.threads import in_parallel, one_blas_thread
from transforms.core.strategies import strategy_for

T = TypeVar("T")


def partitions_of(rows: Rows, plan: Plan, run: str | None = None, features: Any = None) -> list[Partition]:
    """Contiguous, and of nearly equal size."""
    n, weights = len(rows.values), rows.weights
    count = strategy_for(plan).partition_count(n, footprint(rows.values) / max(n, 1))
    parts = [slice(n * number // count, n * (number + 1) // count) for number in range(count)]
    held = (Rows(rows.values[part], None if weights is None else weights[part]) for part in parts)
    return [Partition(number, HeldRows(each, run, features)) for number, each in enumerate(held)]


def fit_rows(rows: Rows, plan: Plan, features: Any = None) -> tuple[Fit, list[labelling.Labels]]:
    run = uuid.uuid4().hex
    try:
        return fit(partitions_of(rows, plan, run, features), plan)
    finally:
        cache.forget(run)


def fit(partitions: Sequence[Partition], plan: Plan) -> tuple[Fit, list[labelling.Labels]]:
    with one_blas_thread():
        partitions = seeded(partitions, plan)
        solution, refinement = round3.solve(build_coreset(partitions, plan), plan), strategy_for(plan).refinement
        for step in [*refinement, *closing_passes(plan, counted=bool(refinement))]:
            solution = run_pass(step, partitions, solution)
        labelled = in_parallel(
            lambda partition: labelling.label(partition.load(plan.resolved_metric), solution, plan), partitions
        )
        totals = _merged([labels.totals for labels in labelled], labelling.Totals.merge)
        return conclude(solution, totals, plan), labelled


def seeded(partitions: Sequence[Partition], plan: Plan) -> list[Partition]:
    counts = in_parallel(lambda partition: counting.count(partition, plan), partitions)
    strategy = strategy_for(plan)
    stats = strategy.checked_stats(_merged(counts, counting.merge))
    return in_parallel(lambda partition: strategy.seed(replace(partition, stats=stats)), partitions)


def build_coreset(partitions: Sequence[Partition], plan: Plan) -> Coreset:
    build = strategy_for(plan).construction
    live = [partition for partition in partitions if partition.seeds]
    summary = build.summarize(_merged(in_parallel(build.first_cover, live), build.merge_first))
    seconds = in_parallel(lambda partition: build.second_cover(partition.load(plan.resolved_metric), summary), live)
    return build.coreset(_merged(seconds, build.merge_second), summary)


def run_pass(step: Pass[Any], partitions: Sequence[Partition], solution: Solution) -> Solution:
    if not step.needed(solution):
        return solution
    live = [partition for partition in partitions if partition.seeds]
    measures = in_parallel(lambda partition: step.measure(partition.load(step.plan.resolved_metric), solution), live)
    return step.advance(solution, _merged(measures, step.merge))


def _merged(parts: Sequence[T], merge: Callable[[Sequence[T]], T]) -> T:
    return merge_tree(enumerate(parts), merge)
