"""Refinement after a sample: Lloyd's steps on all the points, each of which looks at only a few of the means.

With thousands of centers an exact pass is most of a run's time, and is left for the labels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transforms.core.coreset.pulls import on_sphere
from transforms.core.means.layout import offsets_from
from transforms.core.metrics.inverted_index import index_for
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import Block
from transforms.core.plan import Plan
from transforms.core.points import Floats, concatenate, sums_by
from transforms.core.refine.histogram import Histogram
from transforms.core.refine.passes import Pass
from transforms.core.refine.solution import Candidate, RefinementState, Solution
from transforms.core.refine.step import Refine


@dataclass(frozen=True)
class Step:
    histogram: Histogram
    weights: Floats
    #: For each mean, Σ w · (point − mean), or for sparse rows Σ w · point.
    sums: Any


class StepMeans(Pass[Step]):
    title, large = "Refining", True

    def needed(self, solution: Solution) -> bool:
        return solution.state is not None

    def measure(self, block: Block, solution: Solution) -> Step:
        assert solution.state is not None
        (trial,), points, means = solution.state.means, block.points, solution.centers.points
        if self.plan.resolved_metric.sparse:
            labels, distance = block.nearest(solution.centers)
        else:
            ranks = index_for(means, solution.stats.n).rank(points)
            labels, distance = ranks.centers[0], np.sqrt(ranks.squares[0])
        kept = block.weights * (distance <= trial.threshold)
        sums = (
            _sparse_sums(points, kept, labels, len(means))
            if self.plan.resolved_metric.sparse
            else offsets_from(points, kept, labels, means)
        )
        return Step(Histogram.of(distance, block.weights, 2), sums_by(labels, kept, len(means)), sums)

    def merge(self, parts: Sequence[Step]) -> Step:
        """One at a time, since each part is as large as the means."""
        each = iter(parts)
        total = next(each)
        for part in each:
            histogram, count = Histogram.merge([total.histogram, part.histogram]), len(part.weights)
            if self.plan.resolved_metric.sparse:
                sums = _sparse_sums(
                    concatenate([total.sums, part.sums]), np.ones(2 * count), np.arange(2 * count) % count, count
                )
            else:
                sums = total.sums + part.sums
            total = Step(histogram, total.weights + part.weights, sums)
        return total

    def advance(self, solution: Solution, measured: Step) -> Solution:
        solution = solution.with_z_from(measured.histogram)
        assert solution.state is not None
        means, held, z = solution.centers.points, measured.weights > 0, solution.z
        shares = 1 / np.where(held, measured.weights, 1)
        if self.plan.resolved_metric.sparse:
            moved = concatenate([measured.sums.scaled(shares), means])[np.arange(len(held)) + len(held) * ~held]
        else:
            moved = means + measured.sums * shares[:, None]
        centers = Centers(on_sphere(moved, means) if self.plan.spherical else moved)
        trial, left = Candidate(centers, measured.histogram.cutoff(z)), solution.state.rounds_left - 1
        costs = (*solution.refinement_costs, measured.histogram.cost_bounds(z, 2)[1])
        return replace(
            solution,
            centers=centers,
            state=RefinementState(left, means=(trial,)) if left else None,
            refinement_costs=costs,
        )

    def news(self, solution: Solution) -> str:
        return f"Refinement {len(solution.refinement_costs)}: cost under {solution.refinement_costs[-1]:.6g}"


def refinement(plan: Plan) -> Pass[Any]:
    return StepMeans(plan) if plan.sampled else Refine(plan)


def _sparse_sums(points: Any, weights: Floats, labels: Any, count: int) -> Any:
    compact, columns = points.compacted()
    return points.from_compact(compact.sums(weights, labels, count), columns)
