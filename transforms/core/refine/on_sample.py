"""Refinement on a large input's sample, in round 3's worker. The passes then have only to check what it found.

It adds to the candidates that the first pass measures on all rows. Round 3's own answer stays among them, so a sample
that misleads cannot raise the cost.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from transforms.core.centroids import lloyd
from transforms.core.coreset.proxies import Coreset
from transforms.core.coreset.row_sample import RowSample
from transforms.core.coreset.snapping import Closest
from transforms.core.metrics.base import Metric
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import Block, DatasetStats, Partition
from transforms.core.partitions.rows import HeldRows, Rows
from transforms.core.points import Points, WeightedPoints, sums_by
from transforms.core.refine.solution import Candidate, RefinementState, Solution
from transforms.core.refine.step import WORTH_A_READ, Refine
from transforms.core.runtime.threads import in_parallel
from transforms.core.trimming import Trim, cap_at, kept_weights

#: Lloyd's steps end after this many, or once one gains less than this share of the cost.
_STEPS, _SETTLED = 30, 2e-5
#: Fitting k means to s rows gains about k / s of their cost by chance alone. A gain counts from this many times that.
_CHANCE = 3
#: Rows that cost this share less on the coreset are cheaper by more than it errs.
_PLAINLY_CHEAPER = 0.01
_BLOCKS = 4


def with_nearer_rows(solution: Solution, coreset: Coreset) -> Solution:
    """Round 3's answer in the rows nearest to its means, where the coreset shows those to be plainly cheaper.

    The solver could choose only among the proxies. Its answer then need not be measured on all rows.
    """
    state = solution.state
    if not (coreset.row_sample and state and state.means and state.contenders):
        return solution
    nearer = _nearest_rows(state.means[0], solution.centers, coreset.row_sample, coreset.metric)
    before, after = (coreset.cost(each.points, solution.z) for each in (solution.centers, nearer.centers))
    if after < (1 - _PLAINLY_CHEAPER) * before:
        solution, state = replace(solution, centers=nearer.centers), replace(state, contenders=state.contenders[1:])
    return replace(solution, state=_offering(state, nearer))


def refined_on_sample(solution: Solution, row_sample: RowSample, refine: Refine) -> Solution:
    state, plan = solution.state, refine.plan
    if state is None or len(row_sample.rows) <= len(solution.centers):
        return solution
    sample = replace(Coreset.of(row_sample.rows, plan.resolved_metric, plan.power, solution.stats), estimated=True)
    z = sample.with_margin(solution.z)
    if state.means:
        if (means := _better_means(state.means[0].centers.points, sample, z, solution.z)) is None:
            return solution
        state = replace(state, means=(means, *state.means))
        if plan.centers == "points":
            state = _offering(state, _nearest_rows(means, solution.centers, row_sample, sample.metric))
    elif state.base and _is_dense(sample, solution.centers.points, z):
        swapped = _swapped(replace(solution, z=z, found_z=None), row_sample.rows, refine)
        state = RefinementState(1, contenders=(swapped, state.contenders[0]))
    return replace(solution, state=state)


def _better_means(start: Points, sample: Coreset, with_margin: float, z: float) -> Candidate | None:
    """The cells' own means are exact where no cell straddles two clusters, so the sample's must be clearly better."""
    means = lloyd(sample, start, Trim(with_margin), _STEPS, _SETTLED)
    before, after = in_parallel(lambda each: sample.nearest(each)[1], (start, means))
    chance, cost = _CHANCE * len(means) / len(sample), Trim(with_margin).cost
    if cost(after, sample.weights) < (1 - chance) * cost(before, sample.weights):
        return Candidate(Centers(means), cap_at(after, sample.weights, z) ** 0.5)
    return None


def _nearest_rows(means: Candidate, so_far: Centers, row_sample: RowSample, metric: Metric) -> Candidate:
    """A cluster that round 2 kept no rows of keeps the center that it has `so_far`."""
    kept = row_sample.central.points if row_sample.central else row_sample.rows
    rows, points = WeightedPoints.join([kept, so_far.as_points()]), np.asarray(means.centers.points)
    return Candidate(Closest.of(rows, *metric.nearest(rows.points, points)).snap(points), means.threshold)


def _offering(state: RefinementState, rows: Candidate) -> RefinementState:
    others = (each for each in state.contenders if each.centers.name != rows.centers.name)
    return replace(state, contenders=(rows, *others))


def _is_dense(sample: Coreset, centers: Points, z: float) -> bool:
    """Whether the sample's rows lie so close around the centers that the other rows cannot do much better."""
    labels, distance = sample.metric.nearest(sample.positions, centers)
    kept, spacing = kept_weights(distance, sample.weights, z), np.full(len(centers), np.inf)
    np.minimum.at(spacing, labels[distance > 0], distance[distance > 0])
    loss = sums_by(labels, kept, len(centers)) @ np.where(np.isfinite(spacing), spacing, 0) ** 2
    return bool(loss <= WORTH_A_READ * (kept @ distance**2))


def _swapped(solution: Solution, rows: WeightedPoints, refine: Refine) -> Candidate:
    """The passes of swaps, with the sample for the input."""
    stats = replace(solution.stats, n=len(rows))
    metric, solution = refine.plan.resolved_metric, replace(solution, stats=stats)
    blocks = [_Held(at, rows.take(np.arange(at, len(rows), _BLOCKS)), stats, metric) for at in range(_BLOCKS)]
    while refine.needed(solution):
        measures = in_parallel(partial(refine.measure, solution=solution), blocks)
        solution = refine.advance(solution, refine.merge(measures))
    assert solution.histogram is not None
    return Candidate(solution.centers, solution.histogram.cutoff(solution.z))


class _Held(Block):
    """Prepared points that keep the keys that they had in their own partitions."""

    def __init__(self, index: int, rows: WeightedPoints, stats: DatasetStats, metric: Metric) -> None:
        super().__init__(Partition(index, HeldRows(Rows(rows.points)), stats), metric)
        self._held, self._loaded = rows, (rows.points, rows.weights)

    def with_positive_weight(self) -> WeightedPoints:
        return self._held
