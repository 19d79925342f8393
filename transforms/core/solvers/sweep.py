"""Estimates the cost for a grid of k and z from one coreset, and suggests a k."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.points import Floats, Ints, plain
from transforms.core.runtime.threads import in_parallel
from transforms.core.solvers import swaps
from transforms.core.solvers.local_search import search
from transforms.core.solvers.problem import Options, Problem, table_of

RULE = "the k whose cost, on a log scale, lies farthest below the straight line from the first k's to the last k's"
#: Each cell starts from its neighbour's centers, and so needs less search than a fresh start does.
_OPTIONS = Options(effort=0.5)


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The summary's `sweep` entry. `cost` has a row for each z."""

    estimates: bool = True
    k: list[int]
    z: list[float]
    z_as_given: list[str]
    cost: list[list[float]]
    suggested_k: int | None
    suggested_at_z: float
    rule: str = RULE


def sweep(
    problem: Problem, sweep_k: Sequence[int], asked: Mapping[float, str], rngs: Sequence[np.random.Generator]
) -> Sweep:
    """`asked` holds each z with its spelling, and `rngs` a generator for each. No `sweep_k` means the problem's k."""
    table = table_of(problem)
    weights = problem.weights[table.order]
    ks, zs = sorted(set(sweep_k)) or [problem.k], sorted(asked)

    def along_k(row: int) -> list[Ints]:
        rng = rngs[row]
        found: list[Ints] = []
        for k in ks:
            start = swaps.seed(table, weights, k, zs[row], rng, found[-1] if found else None)
            found.append(search(table, weights, zs[row], start, _OPTIONS, rng)[1])
        return found

    # Centers found for one cell are a solution for every z and every larger k, so the cost cannot rise with either.
    found = in_parallel(along_k, range(len(zs)))
    costs = np.array([[min(problem.cost(row[column], z) for row in found) for column in range(len(ks))] for z in zs])
    costs = np.minimum.accumulate(np.minimum.accumulate(costs, axis=1), axis=0)
    own = int(np.abs(np.array(zs) - problem.z).argmin())
    return Sweep(
        k=[int(k) for k in ks],
        z=[plain(z) for z in zs],
        z_as_given=[asked[z] for z in zs],
        cost=costs.tolist(),
        suggested_k=int(suggest(ks, costs[own])) if sweep_k else None,
        suggested_at_z=plain(zs[own]),
    )


def suggest(ks: list[int], costs: Floats) -> int:
    if not costs.all():
        return ks[int(costs.argmin())]
    if len(ks) < 3:
        return ks[-1]
    heights = np.log(costs)
    return ks[int((np.interp(ks, [ks[0], ks[-1]], heights[[0, -1]]) - heights).argmax())]
