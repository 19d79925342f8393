"""The same rounds as the Beam graph, in one process, for data that is already in memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from transforms.core.coreset import counting, rounds
from transforms.core.coreset.proxies import Coreset
from transforms.core.labels import labelling
from transforms.core.labels.closing import closing_passes
from transforms.core.labels.summary import Fit, conclude
from transforms.core.partitions.partition import Partition
from transforms.core.partitions.rows import HeldRows, Rows
from transforms.core.plan import Plan
from transforms.core.points import footprint
from transforms.core.refine.lineup import first_solution
from transforms.core.refine.passes import Pass, merge_tree
from transforms.core.refine.solution import Solution
from transforms.core.refine.stepping import refinement
from transforms.core.round3 import run_solver
from transforms.core.runtime.threads import in_parallel, one_blas_thread

T = TypeVar("T")


def partitions_of(rows: Rows, plan: Plan, run: str | None = None) -> list[Partition]:
    """Contiguous, and of nearly equal size."""
    n, weights = len(rows.values), rows.weights
    count = rounds.partition_count(plan, n, footprint(rows.values) / max(n, 1))
    parts = [slice(n * number // count, n * (number + 1) // count) for number in range(count)]
    held = (Rows(rows.values[part], None if weights is None else weights[part]) for part in parts)
    return [Partition(number, HeldRows(each, run)) for number, each in enumerate(held)]


def fit(partitions: Sequence[Partition], plan: Plan) -> tuple[Fit, list[labelling.Labels]]:
    with one_blas_thread():
        partitions = seeded(partitions, plan)
        solution = first_solution(run_solver(build_coreset(partitions, plan), plan), plan)
        for step in [refinement(plan)] * plan.rounds + closing_passes(plan):
            solution = run_pass(step, partitions, solution)
        labelled = in_parallel(
            lambda partition: labelling.label(partition.load(plan.resolved_metric), solution, plan), partitions
        )
        totals = _merged([labels.totals for labels in labelled], labelling.Totals.merge)
        return conclude(solution, totals, plan), labelled


def seeded(partitions: Sequence[Partition], plan: Plan) -> list[Partition]:
    counts = in_parallel(lambda partition: counting.count(partition, plan), partitions)
    stats = counting.conclude(_merged(counts, counting.merge), plan)
    return in_parallel(lambda partition: rounds.seed(replace(partition, stats=stats), plan), partitions)


def build_coreset(partitions: Sequence[Partition], plan: Plan) -> Coreset:
    build = rounds.construction(plan)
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
