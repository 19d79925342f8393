"""One pass of refinement: measures candidate solutions against all points, keeps the best, and plans the next.

Centers replace the best so far only when their cost's upper bound is below its lower bound, so it never rises.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from transforms.core.centroids import Centroids, CentroidSums
from transforms.core.coreset.construction import REFINE
from transforms.core.coreset.row_sample import is_large, worth_sampling
from transforms.core.coreset.snapping import Closest
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import Block
from transforms.core.points import Floats, Ints, Points, WeightedPoints
from transforms.core.refine import medoids
from transforms.core.refine.histogram import Histogram
from transforms.core.refine.passes import Pass
from transforms.core.refine.solution import Candidate, RefinementState, Solution

#: A step that promises less than this share of the cost is not worth a pass.
_WORTH = 1e-4
#: Free means are the answer itself, and not just a guide to rows, so smaller steps are worth taking.
_WORTH_FOR_MEANS = _WORTH * 0.1
#: Where each pass reads the input again, a step must promise this share of the cost, or this share of one cluster's.
WORTH_A_READ, _WORTH_FOR_ONE_CLUSTER = 1e-3, 0.02
#: Swaps end after this many passes in a row that found none. Each pass draws new candidates.
_MOST_SETBACKS = 3
#: Scores from a sample always promise something, so swaps also end once this many passes gained too little each.
_LOOK_BACK = 4


@dataclass(frozen=True)
class LloydStep:
    histogram: Histogram
    sums: CentroidSums
    #: Where the centers must be rows.
    closest: Closest | None

    @classmethod
    def of(
        cls,
        points: WeightedPoints,
        labels: Ints,
        distance: Floats,
        means: Candidate,
        centroids: Centroids,
        share: float | None,
    ) -> LloydStep:
        """Given the partition's `share` of the input, it also finds the rows that are closest to the means."""
        kept = points.weights * (distance <= means.threshold)
        return cls(
            Histogram.of(distance, points.weights, power=2),
            centroids.sums(points.points, kept, labels, means.centers.points),
            None if share is None else Closest.of(points, labels, distance, share),
        )

    @classmethod
    def merge(cls, parts: Sequence[LloydStep]) -> LloydStep:
        closest = [part.closest for part in parts if part.closest is not None]
        return cls(
            Histogram.merge([part.histogram for part in parts]),
            CentroidSums.merge(part.sums for part in parts),
            Closest.merge(closest) if closest else None,
        )


@dataclass(frozen=True)
class Measures:
    """What one pass saw, entry for entry with its `RefinementState`. The last two hold one item or none."""

    contenders: list[Histogram]
    means: list[LloydStep]
    proposals: list[medoids.Proposals]
    scores: list[medoids.Scores]
    k: int


@dataclass(frozen=True)
class Refine(Pass[Measures]):
    #: None where no Lloyd step is taken.
    centroids: Centroids | None
    title = "Refining"

    @property
    def swapping(self) -> medoids.Swapping:
        return medoids.Swapping(self.plan.resolved_metric, self.plan.power, self.centroids is not None)

    @property
    def _free(self) -> bool:
        """Whether means may be the answer. If not, they only lead to the rows nearest to them."""
        return self.plan.centers == "means"

    def needed(self, solution: Solution) -> bool:
        return solution.state is not None

    def measure(self, block: Block, solution: Solution) -> Measures:
        plan, state, n = self.plan, _state(solution), solution.stats.n
        points = block.with_positive_weight()
        positive = slice(None) if len(points) == len(block) else np.flatnonzero(block.weights)

        def nearest(trial: Candidate) -> tuple[Ints, Floats]:
            labels, distance = block.nearest(trial.centers)
            return labels[positive], distance[positive]

        def bracketed(histogram: Histogram, distance: Floats) -> Histogram:
            # Where the cache keeps the distances, a pass to list them takes less than listing every candidate's.
            if block.keeps_distances:
                return histogram
            return histogram.bracketing(distance, points.weights, solution.outlier_share, block.partition.index)

        measures = Measures([], [], [], [], len(state.base.centers) if state.base else 0)
        if state.base is not None:
            rng, (labels, distance) = plan.rng(REFINE, state.rounds_left, block.partition.index), nearest(state.base)
            measures.proposals.append(medoids.propose(points, labels, distance, state.base, n, self.swapping, rng))
            if state.candidates is not None:
                scores = medoids.score(points, labels, distance, state.base, state.candidates, n, self.swapping, rng)
                measures.scores.append(scores)
        # The likeliest winner goes last, so that the closing passes find its distances in the cache.
        for trial in reversed(state.means):
            assert self.centroids is not None
            share = None if self._free else len(points) / n
            labels, distance = nearest(trial)
            step = LloydStep.of(points, labels, distance, trial, self.centroids, share)
            measures.means.insert(
                0, replace(step, histogram=bracketed(step.histogram, distance)) if self._free else step
            )
        for trial in reversed(state.contenders):
            distance = nearest(trial)[1]
            measures.contenders.insert(0, bracketed(Histogram.of(distance, points.weights, plan.power), distance))
        return measures

    def merge(self, parts: Sequence[Measures]) -> Measures:
        return reduce(lambda a, b: self._merged([a, b]), parts) if self.large else self._merged(parts)

    def _merged(self, parts: Sequence[Measures]) -> Measures:
        k = parts[0].k
        return Measures(
            [Histogram.merge(each) for each in zip(*(part.contenders for part in parts), strict=True)],
            [LloydStep.merge(each) for each in zip(*(part.means for part in parts), strict=True)],
            [
                medoids.Proposals.merge(each, k, self.swapping)
                for each in zip(*(p.proposals for p in parts), strict=True)
            ],
            [medoids.Scores.merge(each) for each in zip(*(part.scores for part in parts), strict=True)],
            k,
        )

    def advance(self, solution: Solution, measured: Measures) -> Solution:
        state, before = _state(solution), solution.centers
        eligible = list(zip(state.contenders, measured.contenders, strict=True))
        if self._free:
            eligible += [(trial, step.histogram) for trial, step in zip(state.means, measured.means, strict=True)]
        costs = solution.refinement_costs
        # In the first pass, round 3's own answer sets the cost to beat.
        for trial, histogram in sorted(eligible, key=lambda pair: pair[0].centers.name != before.name):
            if (
                solution.histogram is None
                or self._bounds(histogram, solution)[1] < self._bounds(solution.histogram, solution)[0]
            ):
                solution = replace(solution, centers=trial.centers).with_histogram(histogram)
            costs = costs or (self._cost(solution),)
        solution = replace(solution, refinement_costs=(*costs, self._cost(solution)))

        solution, following = self._after_means(solution, measured)
        following = self._after_swaps(following, solution, measured, improved=solution.centers is not before)
        if following.rounds_left == 1:  # No pass would be left to try what these found.
            last = (*following.contenders, *(following.means if self._free else ()))
            following = RefinementState(1, contenders=last)
        busy = following.rounds_left and (following.contenders or following.means or following.base)
        return replace(solution, state=following if busy else None)

    def news(self, solution: Solution) -> str:
        costs = solution.refinement_costs
        return f"Refinement {len(costs) - 1}: cost {costs[-1]:.6g}"

    def _after_means(self, solution: Solution, measured: Measures) -> tuple[Solution, RefinementState]:
        """The better half of the means take their step. Where centers are rows, each offers the rows nearest to it."""
        state, costs = _state(solution), [self._bounds(step.histogram, solution)[1] for step in measured.means]
        means, contenders, reads = [], [], _reads(solution)
        # On fewer rows a pass takes so little time that any new rows are tried.
        many = reads or worth_sampling(solution.stats.n, self.plan.resolved_metric, with_means=True)
        for rank in np.argsort(costs, kind="stable")[: (len(costs) + 1) // 2]:
            assert self.centroids is not None
            step, threshold = measured.means[rank], measured.means[rank].histogram.cutoff(solution.z)
            before = state.means[rank].centers.points
            moved, gain = self.centroids.step(step.sums, before)
            promising = gain > costs[rank] * (_WORTH_FOR_MEANS if self._free else _WORTH)
            if self._worth_a_pass(solution, step, moved, before, moved) if reads else promising:
                means.append(Candidate(Centers(moved), threshold))
            if step.closest is not None:
                solution = replace(
                    solution, cost_with_means=min(solution.cost_with_means or np.inf, costs[rank] - gain)
                )
                snapped = step.closest.snap(moved)
                if snapped.name != solution.centers.name and (
                    not many or self._worth_a_pass(solution, step, moved, solution.centers.points, snapped.points)
                ):
                    contenders.append(Candidate(snapped, threshold))
        return solution, RefinementState(state.rounds_left - 1, contenders=tuple(contenders), means=tuple(means))

    def _worth_a_pass(self, solution: Solution, step: LloydStep, means: Points, before: Points, after: Points) -> bool:
        """Whether going from the centers `before` to those `after` pays for a pass. A small cluster has a say too.

        Beyond its variance, a cluster's row costs the squared distance from the cluster's mean to its center.
        """
        now, then = (self.plan.resolved_metric.nearest(means, centers)[1] ** 2 for centers in (before, after))
        weights = step.sums.weights.reshape(len(means), -1).mean(axis=1)
        usual = self._cost(solution) / (solution.stats.weight - solution.z)
        overall = (now - then) @ weights / (weights.sum() or 1)
        return bool(overall > _worth(solution) * usual or (now - then).max() > _WORTH_FOR_ONE_CLUSTER * usual)

    def _after_swaps(
        self, following: RefinementState, solution: Solution, measured: Measures, improved: bool
    ) -> RefinementState:
        """Swaps scored one at a time can clash when made together, so a bold and a cautious set are both tried."""
        state = _state(solution)
        if state.base is None or solution.histogram is None:
            return following
        base, threshold = state.base.centers, solution.histogram.cutoff(solution.z)
        trials: list[Candidate] = []
        worth = _worth(solution)
        if state.candidates is not None:
            moves = medoids.moves(base, state.candidates, measured.scores[0], self.swapping)
            if -sum(change for change, _, _ in moves) > worth * self._cost(solution):
                sizes = sorted({len(moves), -(-len(moves) // 3), 1}, reverse=True)
                trials = [Candidate(medoids.moved(base, state.candidates, moves[:size]), threshold) for size in sizes]
        current = base.name == solution.centers.name
        promising, failed = current and bool(trials), state.candidates is not None and (current or not improved)
        setbacks = 0 if promising else state.setbacks * (not improved) + failed
        following = replace(following, contenders=(*trials, *following.contenders), setbacks=setbacks)
        costs = solution.refinement_costs
        stalled = len(costs) > _LOOK_BACK + 2 and costs[-1 - _LOOK_BACK] < costs[-1] * (1 + _LOOK_BACK * worth)
        if setbacks >= _MOST_SETBACKS or stalled or not len(measured.proposals[0].points):
            return following
        next_base = trials[0] if promising else Candidate(solution.centers, threshold)
        return replace(following, base=next_base, candidates=measured.proposals[0].points)

    def _bounds(self, histogram: Histogram, solution: Solution) -> tuple[float, float]:
        return histogram.cost_bounds(solution.z, self.plan.power)

    def _cost(self, solution: Solution) -> float:
        assert solution.histogram is not None
        return self._bounds(solution.histogram, solution)[1]


def _reads(solution: Solution) -> bool:
    """Whether each pass reads the input again."""
    return is_large(solution.stats.n, solution.centers.points)


def _worth(solution: Solution) -> float:
    """The share of the cost that a step must promise."""
    return WORTH_A_READ if _reads(solution) else _WORTH


def _state(solution: Solution) -> RefinementState:
    assert solution.state is not None, "refinement has ended"
    return solution.state
