"""Finds centers without knowing z, so that the distances to them can show it.

Leaving out a quarter of the weight is safe from outliers, but may leave out small clusters too. So that only sets the
scale. With every cost capped at a multiple of it, a real cluster is worth a center, and scattered points are not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transforms.core.breaks import SOUGHT
from transforms.core.points import Ints
from transforms.core.runtime.threads import in_parallel
from transforms.core.solvers import swaps
from transforms.core.solvers.local_search import search
from transforms.core.solvers.problem import Options, Problem, table_of

#: The cap, as a multiple of the largest distance that the first answer keeps.
REACH = 6
_STARTS, _OPTIONS = 2, Options(effort=0.5)


def centers_for_any_z(problem: Problem, power: int, rng: np.random.Generator) -> Ints:
    table = table_of(problem)
    weights = problem.weights[table.order]

    def best(z: float, *starts: Ints) -> Ints:
        def searched(job: tuple[Ints | None, np.random.Generator]) -> tuple[float, Ints]:
            start, own = job
            return search(table, weights, z, swaps.seed(table, weights, problem.k, z, own, start), _OPTIONS, own)

        jobs = zip([*starts, *[None] * (_STARTS - len(starts))], rng.spawn(_STARTS), strict=True)
        return min(in_parallel(searched, list(jobs)), key=lambda result: result[0])[1]

    centers = best(SOUGHT * weights.sum())
    costs = table.costs[centers].min(axis=0)
    kept = swaps.trim(costs, weights, SOUGHT * weights.sum())[1] or costs.min(where=costs > 0, initial=1e28)
    cap = np.float32(min(kept * REACH**power, 1e30))
    table = replace(table, costs=np.minimum(table.costs, cap), least=np.minimum(table.least, cap))
    return best(0, centers)
