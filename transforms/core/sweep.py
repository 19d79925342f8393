"""Estimates the cost for a grid of k and z from one coreset, and suggests a k."""

from __future__ import annotations

from typing import Any

import numpy as np

from transforms.core.construction import SWEEP
from transforms.core.plan import Plan, outlier_weight, plain
from transforms.core.points import Floats, Ints
from transforms.core.solvers import swaps
from transforms.core.solvers.local_search import search
from transforms.core.solvers.problem import Options, Problem, table_of
from transforms.core.threads import in_parallel

RULE = "the k whose cost, on a log scale, lies farthest below the straight line from the first k's to the last k's"


def sweep(problem: Problem, plan: Plan, total_weight: float) -> dict[str, Any]:
    """The summary's `sweep` entry. `problem` supplies the costs; its own k and z are not used."""
    table = table_of(problem)
    weights = problem.weights[table.order]
    ks = sorted(set(plan.sweep_k)) or [plan.largest_k]
    asked = {outlier_weight(z, total_weight): str(z) for z in plan.sweep_z or [plan.z]}
    zs = sorted(asked)

    def along_k(row: int) -> list[Ints]:
        rng = plan.rng(SWEEP, row)
        found: list[Ints] = []
        for k in ks:
            start = swaps.seed(table, weights, k, zs[row], rng, found[-1] if found else None)
            found.append(search(table, weights, zs[row], start, Options(effort=0.5), rng)[1])
        return found

    # Centers found for one cell are a solution for every z and every larger k, so the cost cannot rise with either.
    found = in_parallel(along_k, range(len(zs)))
    costs = np.array([[min(problem.cost(row[column], z) for row in found) for column in range(len(ks))] for z in zs])
    costs = np.minimum.accumulate(np.minimum.accumulate(costs, axis=1), axis=0)
    own = int(np.abs(np.array(zs) - problem.z).argmin())
    return {
        "estimates": True,
        "k": [int(k) for k in ks],
        "z": [plain(z) for z in zs],
        "z_as_given": [asked[z] for z in zs],
        "cost": costs.tolist(),
        "suggested_k": int(suggest(ks, costs[own])) if plan.sweep_k else None,
        "suggested_at_z": plain(zs[own]),
        "rule": RULE,
    }


def suggest(ks: list[int], costs: Floats) -> int:
    if not costs.all():
        return ks[int(costs.argmin())]
    if len(ks) < 3:
        return ks[-1]
    heights = np.log(costs)
    return ks[int((np.interp(ks, [ks[0], ks[-1]], heights[[0, -1]]) - heights).argmax())]
