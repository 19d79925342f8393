"""Round 3, and the passes that refine its answer."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import AsSingleton, PCollection

from transforms.core.coreset.construction import Summary
from transforms.core.coreset.rounds import construction
from transforms.core.plan import Plan
from transforms.core.refine.lineup import first_solution
from transforms.core.refine.solution import Solution
from transforms.core.refine.stepping import refinement
from transforms.core.round3 import run_solver
from transforms.graph.launching import plan_behind
from transforms.graph.merges import merged, premerged
from transforms.graph.passes import RunPass
from transforms.graph.progress import PROGRESS
from transforms.graph.steps import Transform, count, step, unchanged


@dataclass(eq=False)
class GlobalSolve(Transform):
    """Gathers the T_i into the coreset T and runs the sequential solver on it. Yields one solution."""

    plan: Plan
    broadcast: AsSingleton

    def expand(self, covers: PCollection) -> PCollection:
        plan = plan_behind(covers, self.plan)
        covers = premerged(covers, construction(plan).merge_second, plan.partitions, plan.sampled)
        gathered = covers | "Gather" >> beam.CombineGlobally(_Gather()).without_defaults()
        return gathered | "Solve" >> step(_solve, plan, self.broadcast)


@dataclass(eq=False)
class RefineCenters(Transform):
    """Makes up to `plan.refine_rounds` passes over the partitions. Yields one solution, never a worse one."""

    plan: Plan
    solution: PCollection

    def expand(self, partitions: PCollection) -> PCollection:
        solution, plan = self.solution, plan_behind(partitions, self.plan)
        for number in range(1, plan.rounds + 1):
            solution = partitions | f"Pass{number}" >> RunPass(refinement(plan), solution, number)
        return solution if plan.rounds else solution | "Keep" >> step(unchanged)


class _Gather(beam.CombineFn):
    """Only collects. A runner combines in any order, and the parts must be merged in partition order."""

    def create_accumulator(self) -> Any:
        return []

    def add_input(self, parts: Any, part: Any) -> Any:
        return [*parts, part]

    def merge_accumulators(self, lists: Any) -> Any:
        return [part for parts in lists for part in parts]

    def extract_output(self, parts: Any) -> Any:
        return parts


def _solve(covers: Iterable[tuple[int, Any]], plan: Plan, summary: Summary) -> Solution:
    build = construction(plan)
    coreset = build.coreset(merged(covers, build.merge_second), summary)
    count("coreset_size", len(coreset))
    PROGRESS.info(f"Round 2: a coreset of {len(coreset):,} weighted points")
    solution = first_solution(run_solver(coreset, plan), plan)
    PROGRESS.info(f"Round 3: {len(solution.centers):,} centers")
    return solution
