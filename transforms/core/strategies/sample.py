"""The strategy for many means and for sparse ones: a large weighted sample, in which round 3 seeks means directly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from transforms.core.coreset.proxies import Coreset
from transforms.core.coreset.sampled import SampledConstruction
from transforms.core.means.finding import CELLS_PER_CENTER, MeansFinder
from transforms.core.means.hartigan import Clusters
from transforms.core.means.sparse_vectors import SparseVectors
from transforms.core.means.vectors import DenseVectors, Vectors
from transforms.core.metrics.base import LEAST_WIDTH
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import partitions_by_size
from transforms.core.plan import Plan
from transforms.core.points import Points, plain, width
from transforms.core.record import SolverRecord
from transforms.core.refine.passes import Pass
from transforms.core.refine.rough import FirstStep
from transforms.core.refine.solution import Candidate, RefinementState
from transforms.core.sparse_rows import Sparse
from transforms.core.strategies.base import Found, Search, Strategy
from transforms.core.trimming import Trim

#: The sample's points for each center, and its least size.
_SAMPLED_PER_CENTER, _LEAST_SAMPLE = 64, 100_000
#: Narrow rows take little time, so up to this many times as many are drawn. That lowers the cost by about 1%.
_MORE_IF_NARROW = 5
#: The most rounds of refinement, and the coordinate pairs that they may take in all.
_ROUNDS, _PAIRS_FOR_STEPS = 4, 2e10
#: From this many centers on, it takes too long to ship them through idle passes, or to search longer at high effort.
_VERY_MANY = 500
#: Means from a warm start keep their clusters' numbers, so they stand unless fresh ones cost this share less.
_WORTH_A_CHANGE = 0.01


class SampleStrategy(Strategy):
    has_variants, large = False, True

    @property
    def budget(self) -> int:
        return self._sample_size(_MORE_IF_NARROW * _SAMPLED_PER_CENTER)

    @property
    def construction(self) -> SampledConstruction:
        return SampledConstruction(self.plan, self.budget, self._sample_size(_SAMPLED_PER_CENTER))

    def search(self, coreset: Coreset, rng: np.random.Generator) -> MeansSearch:
        return MeansSearch(self.plan, coreset, rng)

    @property
    def refinement(self) -> list[Pass[Any]]:
        """Each round is a Lloyd step. One more pass checks the last, and its distances serve for the labels."""
        assert self.centroids is not None
        first = FirstStep(self.plan, self.refine, self.centroids, large=True)
        return [first, *[self.refine] * self.rounds] if self.rounds else []

    def passes(self, n: int, centers: Points) -> int:
        """By default, a large input gets only as many steps as take a few seconds, and at least one."""
        affordable = max(1, int(_PAIRS_FOR_STEPS / (n * len(centers) * max(width(centers), LEAST_WIDTH))))
        most = self.rounds if self.plan.refine_rounds else min(self.rounds, affordable * self.plan.effort_multiplier)
        return most + 1

    @property
    def searches_on(self) -> bool:
        dense = self.centroids is not None and self.centroids.plain
        return self.plan.effort == "high" and dense and self.plan.largest_k < _VERY_MANY

    @property
    def _usual_rounds(self) -> int:
        return _ROUNDS if self.plan.largest_k < _VERY_MANY else self.plan.effort_multiplier

    def _sample_size(self, per_center: int) -> int:
        usual = max(_LEAST_SAMPLE, per_center * self.plan.most_centers) * self.plan.effort_multiplier
        return self.plan.coreset_size or usual

    def _usual_partitions(self, n: int, bytes_per_point: float) -> int:
        return partitions_by_size(n, bytes_per_point, self.plan.largest_k)


@dataclass(frozen=True)
class MeansSearch(Search):
    plan: Plan
    coreset: Coreset
    rng: np.random.Generator

    def quick(self, k: int, trim: Trim, start: Points | None, rng: np.random.Generator) -> Points:
        first = None if start is None else self._vectors.to_means(start)
        return self._as_centers(MeansFinder(self._vectors, k, trim).find(first, rng))

    def solve(self, k: int, z: float, start: Points | None) -> Found:
        coreset, vectors = self.coreset, self._vectors
        finder = MeansFinder(vectors, k, Trim(coreset.with_margin(z)), self.plan.effort_multiplier)
        found = finder.find(None, self.rng)
        if start is not None:
            warm = finder.find(vectors.to_means(start), self.rng)
            found = found if found.cost < warm.cost * (1 - _WORTH_A_CHANGE) else warm
        # A sample's own points are nearer to its means than the others are.
        room = 1 + 2 * coreset.estimated * len(found) / len(coreset)
        threshold = room * Trim(z).limit(found.costs, coreset.weights) ** 0.5
        record = SolverRecord(len(found), plain(z), found.cost, found.cost, converged=True, optimal_on_coreset=False)
        means = (Candidate(Centers(self._as_centers(found)), threshold),)
        if self.plan.centers == "means":
            # On the whole input, Hartigan's sweeps have left a step nothing to gain, unless the means were normalised.
            settled = not (coreset.estimated or coreset.centroids.spherical)
            return Found(RefinementState(contenders=means) if settled else RefinementState(means=means), record)
        order = np.lexsort((found.costs, found.labels))
        rows = Centers.among(coreset.proxies, order[np.unique(found.labels[order], return_index=True)[1]])
        state = RefinementState(contenders=(Candidate(rows, threshold),))
        # Rows that are not in the sample may lie nearer to the means.
        if coreset.estimated and coreset.centroids.plain:
            return Found(replace(state, means=means), record)
        return Found(state, record, None if coreset.estimated else found.cost)

    @cached_property
    def _vectors(self) -> Vectors:
        points, weights = self.coreset.positions, self.coreset.weights
        if isinstance(points, Sparse):
            return SparseVectors.of(points, weights, CELLS_PER_CENTER * self.plan.largest_k)
        return DenseVectors(points=np.asarray(points), weights=weights)

    def _as_centers(self, found: Clusters) -> Points:
        means = self._vectors.to_points(found.means)
        return self.coreset.centroids.as_centers(means, self.coreset.positions[: len(means)])
