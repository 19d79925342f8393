"""Round 3's solvers: the paper's SeqWeightedkMeansOut. A new solver is one file and one entry in `SOLVERS`.

In: a `Problem`, which is a matrix of costs. Out: an `Answer`. It knows no metric and no plan, and imports only the
helpers for weights, `points`, `runtime` and `errors`.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from transforms.core.errors import unknown
from transforms.core.runtime.importing import import_named
from transforms.core.solvers import custom, exact, kmeans_out, local_search, ls_outlier
from transforms.core.solvers.problem import Answer, Options, Problem


def _exactly_k(k: int, epsilon: float) -> int:
    return k


@dataclass(frozen=True)
class Solver:
    solve: Callable[[Problem, Options], Answer]
    #: ρk, from k and ε.
    most_centers: Callable[[int, float], int] = _exactly_k
    #: Whether it leaves out up to τz.
    extra_outliers: bool = False
    #: The largest coreset that it is given by default, and the largest that it takes.
    coreset_size: int = sys.maxsize
    limit: int = sys.maxsize
    #: The fields of a plan that it reads, of those that only some solvers do.
    settings: tuple[str, ...] = ()


SOLVERS = {
    "local_search": Solver(local_search.solve),
    "ls_outlier": Solver(ls_outlier.solve, extra_outliers=True, settings=("epsilon", "outlier_factor")),
    "kmeans_out": Solver(kmeans_out.solve, kmeans_out.most_centers, settings=("epsilon", "swap_size")),
    "exact": Solver(exact.solve, coreset_size=200, limit=exact.MAX_POINTS, settings=("time_limit",)),
}


def resolve_solver(solver: str | Callable[..., Any]) -> Solver:
    if callable(solver):
        return Solver(partial(custom.solve, solver))
    if solver in SOLVERS:
        return SOLVERS[solver]
    if isinstance(solver, str) and ":" in solver:
        return Solver(partial(custom.solve, import_named(solver)))
    raise unknown("solver", solver, SOLVERS, ", or module:function")
