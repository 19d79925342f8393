"""From round 3's answers to the first solution, with what the first pass of refinement should try."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from transforms.core.coreset.construction import OPTIMUM
from transforms.core.means.evolving import improve
from transforms.core.partitions.centers import Centers
from transforms.core.plan import Plan
from transforms.core.points import Floats, Ints, width
from transforms.core.refine import medoids
from transforms.core.refine.lloyd import trimmed_lloyd
from transforms.core.refine.solution import Candidate, RefinementState, Solution
from transforms.core.round3 import Round3
from transforms.core.runtime.threads import in_parallel
from transforms.core.trimming import threshold, trimmed_cost

#: A rival that costs this much more on the coreset is not worth a pass over the data.
_RIVAL_MARGIN = 1.05
#: Rivals whose costs differ by less are taken for the same solution.
_SAME_COST = 1 + 1e-5
#: A pass over the data may spend about this many coordinate pairs on rival solutions.
_PAIRS_FOR_RIVALS = 4e9
#: Points outside a sample are further from its means than those inside, so the first step keeps a wider ring.
_ROOM = 1.2
_FEWEST_RIVALS, _MOST_RIVALS = 2, 6
#: A distance takes at least as long as this many coordinates do, however narrow the points.
_LEAST_WIDTH = 16
#: Single moves get the work of this many scans of the coreset's pairs, and no more than takes a few hundredths of a
#: second.
_SCANS, _MOST_WORK = 300, 5e7


def first_solution(found: Round3, plan: Plan) -> Solution:
    coreset, z = found.coreset, found.z
    if plan.sampled:
        # Where the sample is the whole input, round 3 has left nothing for a pass to do, unless its means were moved.
        wanted = plan.rounds and plan.centers == "means" and (len(coreset) < coreset.stats.n or plan.spherical)
        steps = (
            RefinementState(plan.rounds, means=(Candidate(found.answers[0], found.threshold * _ROOM),))
            if wanted
            else None
        )
        solution = Solution(
            found.answers[0], found.k, z, coreset.stats, found.record, found.sample, found.found_z, steps
        )
        known = plan.centers == "points" and len(coreset) == coreset.stats.n
        return replace(solution, cost_with_means=found.record.solver.coreset_cost_at_z) if known else solution
    means: tuple[Candidate, ...] = ()
    if plan.has_means:
        moved = in_parallel(lambda start: trimmed_lloyd(coreset, start, z, plan), found.sites)
        if plan.initial_model is not None:
            moved.append(trimmed_lloyd(coreset, plan.initial_model.points, z, plan))
        if plan.centers == "means" and not plan.resolved_metric.allows_missing:
            moved.append(_moved_on(min(moved, key=lambda pair: pair[1])[0], found, plan))
        ranks = _rivals([cost for _, cost in moved], found, plan)
        means = tuple(_trial(Centers(moved[rank][0]), found, plan) for rank in ranks)
    state = RefinementState(plan.rounds, means=means)
    if plan.centers == "points":
        state = _with_rows(state, found, plan)
    best = (state.contenders or means)[0].centers
    return Solution(
        best, found.k, z, coreset.stats, found.record, found.sample, found.found_z, state if plan.rounds else None
    )


def _moved_on(means: Floats, found: Round3, plan: Plan) -> tuple[Floats, float]:
    """Single moves of points and of centers go on where Lloyd's steps stop."""
    coreset, rng = found.coreset, plan.rng(OPTIMUM, 2)
    work = min(_MOST_WORK, _SCANS * len(coreset) * len(means) * (width(means) + 4))
    means = improve(np.asarray(coreset.sites, np.float64), coreset.weights, means, found.z, work, rng)[0]
    return trimmed_lloyd(coreset, means, found.z, plan)


def _with_rows(state: RefinementState, found: Round3, plan: Plan) -> RefinementState:
    coreset, first = found.coreset, _trial(found.answers[0], found, plan)
    if not medoids.worthwhile(coreset.stats.n, first.centers, plan):
        return replace(state, contenders=(first,))
    costs = [trimmed_cost(coreset.nearest(each.points, plan)[1], coreset.weights, found.z) for each in found.answers]
    others = [_trial(found.answers[rank], found, plan) for rank in _rivals(costs, found, plan) if rank]
    return replace(state, contenders=(first, *others), base=first)


def _trial(centers: Centers, found: Round3, plan: Plan) -> Candidate:
    if not found.z:
        return Candidate(centers, np.inf)
    costs = found.coreset.nearest(centers.points, plan)[1]
    return Candidate(centers, threshold(costs, found.coreset.weights, found.z) ** (1 / plan.power))


def _rivals(costs: Sequence[float], found: Round3, plan: Plan) -> Ints:
    """The cheapest, then as many as a pass can afford of those that are close to it and differ in cost."""
    pairs_per_distance = max(_LEAST_WIDTH * plan.resolved_metric.expense, width(found.coreset.sites))
    pairs_per_rival = found.coreset.stats.n * len(found.answers[0]) * pairs_per_distance
    affordable = int(np.clip(_PAIRS_FOR_RIVALS / pairs_per_rival, _FEWEST_RIVALS, _MOST_RIVALS))
    ranked, order = np.sort(costs), np.argsort(costs, kind="stable")
    distinct = np.concatenate([[True], ranked[1:] > ranked[:-1] * _SAME_COST])
    close_to_best = ranked <= ranked[0] * _RIVAL_MARGIN
    return order[distinct & close_to_best][:affordable]
