"""Round 3 by a table of costs: runs the solver, and picks the candidate solutions that refinement should try."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

import numpy as np

from transforms.core.centroids import Centroids, lloyd
from transforms.core.coreset.construction import OPTIMUM, SOLVE
from transforms.core.coreset.proxies import Coreset
from transforms.core.means.evolving import improve
from transforms.core.means.separation import well_separated
from transforms.core.metrics.base import LEAST_WIDTH
from transforms.core.partitions.centers import Centers
from transforms.core.plan import Plan
from transforms.core.points import Floats, Ints, Points, plain, width
from transforms.core.record import SolverRecord
from transforms.core.refine.medoids import Swapping
from transforms.core.refine.solution import Candidate, RefinementState
from transforms.core.runtime.threads import in_parallel
from transforms.core.sampling import draw
from transforms.core.solvers import local_search, swaps
from transforms.core.solvers.problem import Answer, Matrix, Options, Problem
from transforms.core.solvers.table import Table
from transforms.core.strategies.base import Found, Search
from transforms.core.trimming import Trim, threshold

_LOG = logging.getLogger(__name__)
#: A unit of the solver's effort takes about as long as a pass over this many pairs of a point and a center,
_PAIRS_PER_EFFORT = 1e7
#: and is of use for about this many centers.
_CENTERS_PER_EFFORT = 50
#: Without means, refinement mends less, so the solver gets more: a unit for this many pairs, up to a limit.
_PAIRS_PER_MEDOID_EFFORT, _MOST_MEDOID_EFFORT = 1e6, 8
#: Where the coreset is the whole input, refinement mends nothing.
_EFFORT_ON_WHOLE_INPUT = 5
#: A quick search has this effort, and this many starts where it is given none.
_QUICK, _QUICK_STARTS = Options(effort=0.5), 2
#: The passes over the data take over after this many of Lloyd's steps on the coreset.
LLOYD_STEPS = 30
#: A solution that costs this much more than the best on the coreset is not worth a pass over the data.
_MARGIN = 1.05
#: Solutions whose costs differ by less are taken for the same.
_SAME_COST = 1 + 1e-5
#: A pass over the data may spend about this many coordinate pairs on candidate solutions, within these numbers of them.
_PAIRS_FOR_CANDIDATES, _FEWEST_CANDIDATES, _MOST_CANDIDATES = 4e9, 2, 6
#: Hartigan's moves get the work of this many scans of the coreset's pairs, and at most a few hundredths of a second.
_SCANS, _MOST_WORK = 300, 5e7
#: Rough means start from this many candidates for each center. From this many points, they are tried before the solver.
_FEW_CANDIDATES, _SLOW_TO_SOLVE = 12, 1000


@dataclass(frozen=True)
class TableSearch(Search):
    plan: Plan
    coreset: Coreset
    #: The candidates as input points, and where the solver takes them to be.
    rows: Centers
    positions: Points
    centroids: Centroids | None
    swapping: Swapping | None
    rng: np.random.Generator

    def quick(self, k: int, trim: Trim, start: Points | None, rng: np.random.Generator) -> Points:
        table, first = self._matrix.table.capped(trim.cap), self._nearest_candidates(start)
        weights = self.coreset.weights[table.order]

        def searched(own: np.random.Generator) -> tuple[float, Ints]:
            seeds = swaps.seed(table, weights, k, trim.z, own, first)
            return local_search.search(table, weights, trim.z, seeds, _QUICK, own)

        found = in_parallel(searched, rng.spawn(_QUICK_STARTS)) if start is None else [searched(rng)]
        centers = self.positions[min(found, key=itemgetter(0))[1]]
        return self._lloyd(centers, trim) if self.plan.centers == "means" else centers

    def solve(self, k: int, z: float, start: Points | None) -> Found:
        plan, first = self.plan, self._nearest_candidates(start)
        problem = Problem(weights=self.coreset.weights, k=k, z=z, rng=self.rng, start=first, _matrix=self._matrix)
        options = Options(plan.epsilon, plan.swap_size, plan.outlier_factor, plan.time_limit, self._effort(k))
        evident = self._evident(k, z) if start is None else None
        answer = evident or plan.resolved_solver.solve(replace(problem, z=self.coreset.with_margin(z)), options)
        answers = [answer.centers, *answer.runners_up]
        starts = [*(self.positions[each] for each in answers), *([] if start is None else [start])]
        state = RefinementState(means=self._means(starts, z, 0 if evident else _SCANS) if self.centroids else ())
        if plan.centers == "points":
            state = self._with_rows(state, [self.rows.chosen(each) for each in answers], z)
            # Where no row is torn between two clusters, the best center is the row nearest to the mean.
            state = replace(state, base=None) if evident else state
        return Found(state, self._record(answer, problem))

    def rough_means(self, k: int, z: float, rng: np.random.Generator) -> Points:
        """From one descent among a few of the candidates. That is enough where the clusters are well apart."""
        weights = self.coreset.weights
        drawn = np.unique(draw(np.sqrt(weights), _FEW_CANDIDATES * k, rng))
        few = self.coreset.positions[drawn]
        table = Table.build(lambda some: self.coreset.costs(few[some]), len(few))
        weights = weights[table.order]
        return self._lloyd(few[swaps.descend(table, weights, z, swaps.seed(table, weights, k, z, rng))[0]], Trim(z))

    def _evident(self, k: int, z: float) -> Answer | None:
        """The default solver's answer without its search, where rough means are plainly the best."""
        plan, coreset = self.plan, self.coreset
        usual = plan.solver == "local_search" and plan.effort == "normal" and self.centroids and self.centroids.plain
        if not usual or len(coreset) < max(_SLOW_TO_SOLVE, 2 * _FEW_CANDIDATES * k):
            return None
        for start in (None,) if coreset.rough_means is None else (coreset.rough_means, None):
            means = self.rough_means(k, z, plan.rng(SOLVE, 1)) if start is None else self._lloyd(start, Trim(z))
            rows, apart = self._nearest_candidates(means), coreset.nearest(means)
            if rows is not None and len(rows) == k and well_separated(np.asarray(means), *apart, coreset.weights, z):
                return Answer(rows)
        return None

    @cached_property
    def _matrix(self) -> Matrix:
        return Matrix(lambda some: self.coreset.costs(self.positions[some]), len(self.rows))

    @property
    def _moves_on(self) -> bool:
        """Whether Hartigan's moves go on where Lloyd's steps stop."""
        return self.plan.centers == "means" and self.coreset.centroids.plain

    def _nearest_candidates(self, centers: Points | None) -> Ints | None:
        return None if centers is None else np.unique(self.coreset.metric.nearest(centers, self.positions)[0])

    def _effort(self, k: int) -> float:
        """The search grows with k, up to the cost of a pass over the data."""
        pairs = self.coreset.stats.n * k
        # Hartigan's moves finish what it begins, and a few means leave them little to do.
        least = min(1, k / _CENTERS_PER_EFFORT) if self._moves_on else 1
        effort = np.clip(pairs / _PAIRS_PER_EFFORT, least, 1 + k / _CENTERS_PER_EFFORT)
        if self.centroids is None:
            least = _EFFORT_ON_WHOLE_INPUT if self.coreset.movement == 0 else 1
            effort = max(effort, np.clip(pairs / _PAIRS_PER_MEDOID_EFFORT, least, _MOST_MEDOID_EFFORT))
        return float(effort) * self.plan.effort_multiplier

    def _lloyd(self, centers: Points, trim: Trim) -> Points:
        # Earlier centers may be more than the coreset has rows.
        otherwise = self.rows.points[np.arange(len(centers)) % len(self.rows)]
        return lloyd(self.coreset, self.coreset.centroids.as_centers(centers, otherwise), trim, LLOYD_STEPS)

    def _means(self, starts: Sequence[Points], z: float, scans: int) -> tuple[Candidate, ...]:
        coreset = self.coreset

        def moved(start: Points) -> tuple[float, Points]:
            means = self._lloyd(start, Trim(z))
            return coreset.cost(means, z), means

        found = in_parallel(moved, starts)
        # Without a search, Hartigan's moves are of use only where the coreset's points are the rows themselves.
        if self._moves_on and (scans or not coreset.movement):
            best, points = min(found, key=itemgetter(0))[1], np.asarray(coreset.positions, np.float64)
            work = min(_MOST_WORK, scans * len(coreset) * len(best) * (width(best) + 4))
            found.append(
                moved(improve(points, coreset.weights, np.asarray(best), z, work, self.plan.rng(OPTIMUM, 2))[0])
            )
        ranks = self._worth_a_pass([cost for cost, _ in found], len(starts[0]))
        return tuple(self._candidate(Centers(found[rank][1]), z) for rank in ranks)

    def _with_rows(self, state: RefinementState, answers: Sequence[Centers], z: float) -> RefinementState:
        first = self._candidate(answers[0], z)
        if not (self.swapping and self.swapping.worthwhile(self.coreset.stats.n, first.centers)):
            return replace(state, contenders=(first,))
        ranks = self._worth_a_pass([self.coreset.cost(each.points, z) for each in answers], len(first.centers))
        others = [self._candidate(answers[rank], z) for rank in ranks if rank]
        return replace(state, contenders=(first, *others), base=first)

    def _candidate(self, centers: Centers, z: float) -> Candidate:
        if not z:
            return Candidate(centers, np.inf)
        costs: Floats = self.coreset.nearest(centers.points)[1]
        return Candidate(centers, threshold(costs, self.coreset.weights, z) ** (1 / self.coreset.power))

    def _worth_a_pass(self, costs: Sequence[float], k: int) -> Ints:
        """The cheapest solution, then as many as a pass can afford of those that are close to it and differ in cost."""
        pairs_per_distance = max(LEAST_WIDTH * self.coreset.metric.expense, width(self.positions))
        pairs = self.coreset.stats.n * k * pairs_per_distance
        affordable = int(np.clip(_PAIRS_FOR_CANDIDATES / pairs, _FEWEST_CANDIDATES, _MOST_CANDIDATES))
        ranked, order = np.sort(costs), np.argsort(costs, kind="stable")
        distinct = np.concatenate([[True], ranked[1:] > ranked[:-1] * _SAME_COST])
        return order[distinct & (ranked <= ranked[0] * _MARGIN)][:affordable]

    def _record(self, answer: Answer, problem: Problem) -> SolverRecord:
        cost = own_cost = problem.cost(answer.centers)
        left_out = problem.z
        if answer.left_out is not None:
            costs = self.coreset.nearest(self.positions[answer.centers])[1]
            own_cost, left_out = (
                float((problem.weights - answer.left_out) @ costs),
                round(float(answer.left_out.sum()), 6),
            )
        if not answer.converged:
            _LOG.warning(
                "The %s solver stopped at its limit, so its guarantee is off. See docs/solvers.md for the limits.",
                self.plan.solver,
            )
        return SolverRecord(len(answer.centers), plain(left_out), own_cost, cost, answer.converged, answer.optimal)
