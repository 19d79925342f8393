"""Round 3: runs the sequential solver on the coreset."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from transforms.core.amounts import AUTO
from transforms.core.breaks import SOUGHT, Break, find_break, widest_median
from transforms.core.coreset import paper
from transforms.core.coreset.construction import BREAK, SOLVE, SWEEP
from transforms.core.coreset.imputation import filled
from transforms.core.coreset.proxies import Coreset
from transforms.core.coreset.pulls import on_sphere
from transforms.core.errors import InputError
from transforms.core.means.finding import find_means
from transforms.core.means.hartigan import Clusters
from transforms.core.partitions.centers import Centers
from transforms.core.plan import Plan
from transforms.core.points import Points, WeightedPoints, footprint, plain
from transforms.core.sampling import subsample
from transforms.core.solvers.problem import Answer, Matrix, Options, Problem
from transforms.core.solvers.standing_apart import REACH, centers_for_any_z
from transforms.core.solvers.sweep import Sweep, sweep
from transforms.core.trimming import threshold

_LOG = logging.getLogger(__name__)
#: The cost table has at most this many entries, or 2k rows. A larger coreset offers only a sample as candidates.
TABLE_ENTRIES = 64_000_000
#: The sample for the report travels through every pass, so it is smaller where points are large.
_FEWEST_DRAWN, _MOST_DRAWN, _DRAWN_BYTES = 200, 2000, 1 << 20
#: A unit of the solver's effort takes about as long as a pass over this many pairs of a point and a center,
_PAIRS_PER_EFFORT = 1e7
#: and is of use for about this many centers.
_CENTERS_PER_EFFORT = 50
#: Without means, refinement mends less, so the solver gets more: a unit for this many pairs, up to a limit.
_PAIRS_PER_MEDOID_EFFORT, _MOST_MEDOID_EFFORT = 1e6, 8
#: Where the coreset is the whole input, refinement mends nothing.
_EFFORT_ON_WHOLE_INPUT = 5
_SAMPLE_MARGIN = 1.05


@dataclass(frozen=True)
class SolverRecord:
    centers_used: int
    outliers_used: float
    coreset_cost_as_used: float
    coreset_cost_at_z: float
    converged: bool
    optimal_on_coreset: bool


@dataclass(frozen=True)
class Round3Record:
    """What the three rounds did. The fields are entries of summary.json, which docs/output.md describes."""

    coreset_size: int
    round1_size: int
    movement: float | None
    stray_movement: float
    stray_weight: float
    paper: paper.Parameters | None
    sweep: Sweep | None
    solver: SolverRecord


@dataclass(frozen=True)
class Round3:
    coreset: Coreset
    k: int
    z: float
    #: The solver's answer, then its rivals, as input points.
    answers: list[Centers]
    #: The same, where the solver took them to be. For free centers those are the means of cells.
    sites: list[Points]
    #: Some of the coreset, to draw.
    sample: WeightedPoints
    record: Round3Record
    found_z: Break | None
    #: The largest distance that the answer keeps, where the solver has found it.
    threshold: float = np.inf


def run_solver(coreset: Coreset, plan: Plan) -> Round3:
    if len(coreset) > plan.resolved_solver.limit:
        raise InputError(
            f"The {plan.solver} solver takes at most {plan.resolved_solver.limit:,} points, and the coreset has "
            f'{len(coreset):,}. Use `coreset_size` in place of `gamma`. Or use `solver="local_search"`.'
        )
    rng, z = plan.rng(SOLVE), coreset.stats.outliers(plan.z)
    if plan.sampled:
        return _seek_means(coreset, z, plan, rng)
    most = max(TABLE_ENTRIES // len(coreset), 2 * plan.most_centers)
    offered = subsample(coreset.weights, coreset.weights, most, rng)[0]
    rows, imputed_from = coreset.proxies.take(offered), None
    if plan.resolved_metric.allows_missing:
        rows, imputed_from = filled(coreset.proxies, offered, plan.most_centers, plan.resolved_metric)
    sites = coreset.sites[offered] if plan.centers == "means" and imputed_from is None else rows.points
    matrix = Matrix(lambda some: coreset.costs(sites[some], plan), len(rows))
    problem = Problem(weights=coreset.weights, k=plan.largest_k, z=z, rng=rng, _matrix=matrix)
    problem, found_z = _with_z(problem, sites, coreset, plan)
    swept = _sweep(problem, coreset, plan)
    k = plan.k or (swept and swept.suggested_k)
    assert k, "a plan without k sweeps k"
    if k != problem.k:
        problem, found_z = _with_z(replace(problem, k=int(k)), sites, coreset, plan)
    options = Options(
        plan.epsilon,
        plan.swap_size,
        plan.outlier_factor,
        plan.time_limit,
        _effort(coreset, plan) * plan.effort_multiplier,
    )
    if plan.initial_model is not None:
        options = replace(options, start=np.unique(plan.resolved_metric.nearest(plan.initial_model.points, sites)[0]))
    answer = plan.resolved_solver.solve(replace(problem, z=_with_margin(problem.z, coreset)), options)
    record = Round3Record(
        coreset_size=len(coreset),
        round1_size=coreset.first_size,
        movement=coreset.movement,
        stray_movement=coreset.stray_movement,
        stray_weight=plain(round(coreset.stray_weight, 6)),
        paper=None if plan.gamma is None else paper.parameters(plan, coreset.stats.weight),
        sweep=swept,
        solver=_solver_record(answer, problem, sites, coreset, plan),
    )
    chosen = (answer.centers, *answer.runners_up)
    answers = [Centers.among(rows, each) for each in chosen]
    if imputed_from is not None:
        answers = [
            replace(each, imputed_from=imputed_from[np.searchsorted(rows.keys, each.as_points().keys)])
            for each in answers
        ]
    starts = [sites[each] for each in chosen]
    return Round3(coreset, problem.k, problem.z, answers, starts, _sample(coreset, rng), record, found_z)


def _with_z(problem: Problem, sites: Points, coreset: Coreset, plan: Plan) -> tuple[Problem, Break | None]:
    if plan.z != AUTO:
        return problem, None
    found = _break_at(sites[centers_for_any_z(problem, plan.power, plan.rng(BREAK))], coreset, plan)
    return replace(problem, z=found.z), found


def _break_at(centers: Points, coreset: Coreset, plan: Plan) -> Break:
    labels, costs = coreset.nearest(centers, plan)
    distance, weights = costs ** (1 / plan.power), coreset.weights
    near = distance <= REACH * threshold(distance, weights, SOUGHT * weights.sum())
    widest = widest_median(labels[near], distance[near], weights[near], len(centers))
    return find_break(distance, weights, np.ones(len(weights)), widest, coreset.stats.whole)


def _seek_means(coreset: Coreset, z: float, plan: Plan, rng: np.random.Generator) -> Round3:
    points, k = coreset.proxies, plan.largest_k

    def search(left_out: float) -> Clusters:
        return find_means(
            points.points,
            points.weights,
            k,
            _with_margin(left_out, coreset),
            plan.resolved_metric,
            plan.effort_multiplier,
            rng,
        )

    found, found_z = search(z), None
    if plan.z == AUTO:
        # With a fifth left out, some clusters have no mean, and look like outliers. Half as much takes them back in.
        loose = _break_at(found.means, coreset, plan).z / 2
        found = search(loose)
        z = (found_z := _break_at(found.means, coreset, plan)).z
        found = search(z) if z > loose else found
    centers = Centers(on_sphere(found.means, points.points[: len(found.means)]) if plan.spherical else found.means)
    if plan.centers == "points":
        labels, distance = plan.resolved_metric.nearest(points.points, found.means)
        order = np.lexsort((distance, labels))
        centers = Centers.among(points, order[np.unique(labels[order], return_index=True)[1]])
    solver = SolverRecord(len(centers), plain(z), found.cost, found.cost, converged=True, optimal_on_coreset=False)
    record = Round3Record(len(coreset), coreset.first_size, None, 0.0, 0, None, None, solver)
    return Round3(coreset, k, z, [centers], [found.means], _sample(coreset, rng), record, found_z, found.cap**0.5)


def _with_margin(z: float, coreset: Coreset) -> float:
    """A sample may weigh its far points at a little over z, and then centers would be spent on the excess."""
    if not z or coreset.movement is not None or len(coreset) >= coreset.stats.n:
        return z
    return min(z * _SAMPLE_MARGIN + 2 * float(coreset.weights.mean()), (z + coreset.stats.weight) / 2)


def _sweep(problem: Problem, coreset: Coreset, plan: Plan) -> Sweep | None:
    if not (plan.sweep_k or plan.sweep_z):
        return None
    zs = {coreset.stats.outliers(z): str(z) for z in plan.sweep_z} or {problem.z: str(plan.z)}
    return sweep(problem, plan.sweep_k, zs, [plan.rng(SWEEP, row) for row in range(len(zs))])


def _effort(coreset: Coreset, plan: Plan) -> float:
    """The search grows with k, up to the cost of a pass over the data."""
    pairs = coreset.stats.n * plan.largest_k
    effort = np.clip(pairs / _PAIRS_PER_EFFORT, 1, 1 + plan.largest_k / _CENTERS_PER_EFFORT)
    if plan.has_means:
        return float(effort)
    least = _EFFORT_ON_WHOLE_INPUT if coreset.movement == 0 else 1
    return float(max(effort, np.clip(pairs / _PAIRS_PER_MEDOID_EFFORT, least, _MOST_MEDOID_EFFORT)))


def _sample(coreset: Coreset, rng: np.random.Generator) -> WeightedPoints:
    affordable = _DRAWN_BYTES * len(coreset) / footprint(coreset.proxies.points)
    size = int(np.clip(affordable, _FEWEST_DRAWN, _MOST_DRAWN))
    return coreset.proxies.take(*subsample(coreset.weights, np.ones(len(coreset)), size, rng))


def _solver_record(answer: Answer, problem: Problem, sites: Points, coreset: Coreset, plan: Plan) -> SolverRecord:
    cost = own_cost = problem.cost(answer.centers)
    left_out = problem.z
    if answer.left_out is not None:
        own_cost = float((problem.weights - answer.left_out) @ coreset.nearest(sites[answer.centers], plan)[1])
        left_out = round(float(answer.left_out.sum()), 6)
    if not answer.converged:
        _LOG.warning(
            "The %s solver stopped at its limit, so its guarantee is off. See docs/solvers.md for the limits.",
            plan.solver,
        )
    return SolverRecord(len(answer.centers), plain(left_out), own_cost, cost, answer.converged, answer.optimal)
