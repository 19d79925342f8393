"""Round 3: runs the sequential solver on the coreset, and lines up what refinement should try."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from transforms.core import medoids, paper
from transforms.core.centers import Centers
from transforms.core.construction import SOLVE
from transforms.core.coreset import Coreset
from transforms.core.errors import InputError
from transforms.core.means import trimmed_lloyd
from transforms.core.plan import Plan, outlier_weight, plain
from transforms.core.points import Ints, Points, footprint, width
from transforms.core.sampling import subsample
from transforms.core.solution import Agenda, Solution, Trial
from transforms.core.solvers.problem import Answer, Matrix, Options, Problem
from transforms.core.sweep import sweep
from transforms.core.threads import in_parallel
from transforms.core.trimming import threshold, trimmed_cost

_LOG = logging.getLogger(__name__)
#: The cost table has at most this many entries, or 2k rows. A larger coreset offers only a sample as candidates.
TABLE_ENTRIES = 64_000_000
#: A rival that costs this much more on the coreset is not worth a pass over the data.
_RIVAL_MARGIN = 1.05
#: The sample for the report travels through every pass, so it is smaller where points are large.
_DRAWN, _DRAWN_BYTES = 2000, 1 << 20


def solve(coreset: Coreset, plan: Plan) -> Solution:
    if len(coreset) > plan.method.limit:
        raise InputError(
            f"The {plan.solver} solver takes at most {plan.method.limit:,} points, and the coreset has "
            f"{len(coreset):,}. Use --coreset_size in place of --gamma, or --solver=local_search."
        )
    census, rng = coreset.census, plan.rng(SOLVE)
    z = outlier_weight(plan.z, census.weight)
    most = max(TABLE_ENTRIES // len(coreset), 2 * plan.most_centers)
    offered = subsample(coreset.weights, coreset.weights, most, rng)[0]
    # Free centers are sought among the cells' means, and input points among their proxies.
    sites = (coreset.sites if plan.centers == "means" else coreset.proxies.points)[offered]
    matrix = Matrix(lambda rows: coreset.costs(sites[rows], plan), len(offered))
    problem = Problem(weights=coreset.weights, k=plan.largest_k, z=z, rng=rng, _matrix=matrix)
    facts = _coreset_facts(coreset, plan)
    if plan.sweep_k or plan.sweep_z:
        facts["sweep"] = sweep(problem, plan, census.weight)
    problem = replace(problem, k=int(plan.k or facts["sweep"]["suggested_k"]))
    answer = plan.method.solve(problem, _options(coreset, plan))
    facts["solver"] = _solver_facts(answer, problem, sites, coreset, plan)
    found = [Centers.among(coreset.proxies, offered[chosen]) for chosen in (answer.centers, *answer.rivals)]
    best, agenda = _line_up(found, [sites[chosen] for chosen in (answer.centers, *answer.rivals)], coreset, z, plan)
    size = int(np.clip(_DRAWN_BYTES * len(coreset) / footprint(coreset.proxies.points), _DRAWN // 10, _DRAWN))
    drawn = coreset.proxies.take(*subsample(coreset.weights, np.ones(len(coreset)), size, rng))
    return Solution(best, problem.k, z, census, facts, drawn, agenda if plan.rounds else None)


def _options(coreset: Coreset, plan: Plan) -> Options:
    # The search grows with k, up to the cost of a pass over the data.
    pairs = coreset.census.n * plan.largest_k
    effort = float(np.clip(pairs / 1e7, 1, 1 + plan.largest_k / 50))
    if not plan.has_means:
        # Refinement mends less without means, and nothing where the coreset is the whole input.
        effort = max(effort, float(np.clip(pairs / 1e6, 5 if coreset.movement == 0 else 1, 8)))
    return Options(plan.epsilon, plan.swap_size, plan.outlier_factor, plan.time_limit, effort)


def _line_up(
    found: list[Centers], starts: list[Points], coreset: Coreset, z: float, plan: Plan
) -> tuple[Centers, Agenda]:
    """The answer on the coreset, and the first pass of refinement."""

    def trial(centers: Centers) -> Trial:
        costs = coreset.nearest(centers.points, plan)[1]
        return Trial(centers, threshold(costs, coreset.weights, z) ** (1 / plan.power) if z else np.inf)

    def rivals(costs: list[float]) -> Ints:
        """The cheapest, then as many as a pass can afford of those that are close to it and differ in cost."""
        work = coreset.census.n * len(found[0]) * max(16 * plan.space.expense, width(coreset.sites))
        ranked, order = np.sort(costs), np.argsort(costs, kind="stable")
        new = np.concatenate([[True], ranked[1:] > ranked[:-1] * (1 + 1e-5)])
        return order[new & (ranked <= ranked[0] * _RIVAL_MARGIN)][: int(np.clip(4e9 / work, 2, 6))]

    means: tuple[Trial, ...] = ()
    if plan.has_means:
        moved = in_parallel(lambda start: trimmed_lloyd(coreset, start, z, plan), starts)
        means = tuple(trial(Centers(moved[i][0])) for i in rivals([cost for _, cost in moved]))
    if plan.centers == "means":
        return means[0].centers, Agenda(plan.rounds, means=means)
    first = trial(found[0])
    if not medoids.worthwhile(coreset.census.n, first.centers, plan):
        return first.centers, Agenda(plan.rounds, (first,), means)
    costs = [trimmed_cost(coreset.nearest(centers.points, plan)[1], coreset.weights, z) for centers in found]
    others = [trial(found[i]) for i in rivals(costs) if i]
    return first.centers, Agenda(plan.rounds, (first, *others), means, base=first)


def _coreset_facts(coreset: Coreset, plan: Plan) -> dict[str, Any]:
    weight = coreset.census.weight
    facts: dict[str, Any] = {
        "coreset_size": len(coreset),
        "round1_size": coreset.first_size,
        "movement": coreset.movement,
        "stray_movement": coreset.stray_movement,
        "stray_weight": plain(round(coreset.stray_weight, 6)),
    }
    if plan.gamma is not None:
        facts["paper"] = {
            "k_prime": paper.seed_count(plan, weight),
            "beta": paper.beta(plan, weight),
            "delta": paper.delta(plan, weight),
            "gamma_in_range": paper.void_guarantee(plan) is None,
        }
    return facts


def _solver_facts(answer: Answer, problem: Problem, sites: Points, coreset: Coreset, plan: Plan) -> dict[str, Any]:
    cost = own_cost = problem.cost(answer.centers)
    if answer.left_out is not None:
        own_cost = float((problem.weights - answer.left_out) @ coreset.nearest(sites[answer.centers], plan)[1])
    if not answer.converged:
        _LOG.warning(
            "The %s solver stopped at its limit, so its guarantee is off. See docs/solvers.md for the limits.",
            plan.solver,
        )
    return {
        "centers_used": len(answer.centers),
        "outliers_used": plain(problem.z if answer.left_out is None else round(float(answer.left_out.sum()), 6)),
        "coreset_cost_as_used": own_cost,
        "coreset_cost_at_z": cost,
        "converged": answer.converged,
        "optimal_on_coreset": answer.optimal,
    }
