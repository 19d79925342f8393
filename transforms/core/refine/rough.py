"""A first Lloyd step for very many dense means, in which each point looks at only a few of them.

An exact pass is then most of a run's time. To prove that the step lowers the cost would take two, one for the centers
before it and one for those after. So a sample of the rows is measured exactly against both, and the earlier centers get
their exact pass only if that leaves any doubt.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from transforms.core.centroids import Centroids
from transforms.core.coreset.construction import REFINE
from transforms.core.metrics.inverted_index import index_for
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import Block
from transforms.core.points import Floats, WeightedPoints, width
from transforms.core.refine.passes import Pass
from transforms.core.refine.solution import Candidate, RefinementState, Solution
from transforms.core.refine.step import LloydStep, Measures, Refine
from transforms.core.runtime.threads import in_parallel
from transforms.core.sampling import subsample

#: Below this many coordinate pairs, an exact pass takes about a second, and every step is exact.
_FEWEST_PAIRS = 5e10
#: The size of the sample, and by how many of its standard errors the cost must fall.
_SAMPLE, _STANDARD_ERRORS = 4000, 8


@dataclass(frozen=True)
class Measured:
    step: LloydStep
    sample: WeightedPoints

    def plus(self, other: Measured) -> Measured:
        return Measured(LloydStep.merge([self.step, other.step]), WeightedPoints.join([self.sample, other.sample]))


@dataclass(frozen=True)
class FirstStep(Pass[Measured | Measures]):
    """Rough where the input is large, and otherwise exact. A second pass would ship the centers even when idle."""

    exact: Refine
    centroids: Centroids
    title = "Refining"

    def needed(self, solution: Solution) -> bool:
        return self.exact.needed(solution)

    def measure(self, block: Block, solution: Solution) -> Measured | Measures:
        return self._measure(block, solution) if self._rough(solution) else self.exact.measure(block, solution)

    def merge(self, parts: Sequence[Any]) -> Measured | Measures:
        return reduce(Measured.plus, parts) if isinstance(parts[0], Measured) else self.exact.merge(parts)

    def advance(self, solution: Solution, measured: Measured | Measures) -> Solution:
        if isinstance(measured, Measured):
            return self._advance(solution, measured)
        return self.exact.advance(solution, measured)

    def news(self, solution: Solution) -> str:
        return self.exact.news(solution)

    def _rough(self, solution: Solution) -> bool:
        pairs = solution.stats.n * len(solution.centers) * width(solution.centers.points)
        return self.centroids.plain and bool(solution.state and solution.state.means) and pairs >= _FEWEST_PAIRS

    def _measure(self, block: Block, solution: Solution) -> Measured:
        assert solution.state is not None
        (means,), points = solution.state.means, block.with_positive_weight()
        ranks = index_for(means.centers.points, solution.stats.n).rank(points.points)
        block.remember(means.centers, ranks.centers[0])
        distance, share = np.sqrt(ranks.squares[0]), len(points) / solution.stats.n
        snapping = None if solution.centers.keys is None else share
        step = LloydStep.of(points, ranks.centers[0], distance, means, self.centroids, snapping)
        # Costly rows are likelier to be drawn, so that a long tail cannot be missed.
        costs = np.minimum(distance, means.threshold) ** 2
        rng, scores = self.plan.rng(REFINE, 0, block.partition.index), points.weights * (costs + (costs.mean() or 1))
        return Measured(step, points.take(*subsample(points.weights, scores, math.ceil(_SAMPLE * share), rng)))

    def _advance(self, solution: Solution, measured: Measured) -> Solution:
        assert solution.state is not None
        step, threshold = measured.step, measured.step.histogram.cutoff(solution.z)
        means = self.centroids.step(step.sums, solution.state.means[0].centers.points)[0]
        before, left = Candidate(solution.centers, threshold), solution.state.rounds_left - 1
        after = Candidate(Centers(means) if step.closest is None else step.closest.snap(means), threshold)
        doubted = () if self._clearly_cheaper(after, before, measured.sample) else (before,)
        solution = replace(solution, refinement_costs=(step.histogram.cost_bounds(solution.z, 2)[1],) * 2)
        # The exact passes that follow keep the cheapest of what they are given.
        if step.closest is None and left > 1:
            return replace(solution, state=RefinementState(left, contenders=doubted, means=(after,)))
        return replace(solution, state=RefinementState(left, contenders=(*doubted, after)))

    def _clearly_cheaper(self, after: Candidate, before: Candidate, sample: WeightedPoints) -> bool:
        """Costs are capped at the threshold, which counts an outlier as the trimmed cost does."""

        def costs(each: Candidate) -> Floats:
            distance = self.plan.resolved_metric.nearest(sample.points, each.centers.points)[1]
            return np.asarray(np.minimum(distance, each.threshold) ** 2)

        old, new = in_parallel(costs, (before, after))
        gains = sample.weights * (old - new)
        return bool(gains.sum() > _STANDARD_ERRORS * gains.std() * math.sqrt(len(gains)))
