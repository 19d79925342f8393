"""`init`: gives each cluster the number of its match in an earlier model, whose centers stay if they cost less."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from transforms.core.metrics.base import Metric
from transforms.core.model import Labeller
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import Block
from transforms.core.points import Floats, Ints, Points, concatenate, tiles
from transforms.core.refine.histogram import Histogram
from transforms.core.refine.passes import Pass
from transforms.core.refine.solution import Changes, Solution

#: Up to this many centers are matched at once. Of more, those that are each other's nearest are paired first.
_MOST_MATCHED = 4000
#: Squared distances would shift a whole chain of numbers to make room for one new cluster, and plain ones leave ties.
_POWER = 1.01


class Inherit(Pass[list[Histogram]]):
    """Measures the earlier centers, and the new ones where they are too few to take every number."""

    title = "Measuring the earlier centers"

    def needed(self, solution: Solution) -> bool:
        return True

    def measure(self, block: Block, solution: Solution) -> list[Histogram]:
        old, space = self._earlier.points, self.plan.resolved_metric
        found = [space.nearest(block.points, old)[1]]
        if len(solution.centers) < len(old):
            found.append(space.nearest(block.points, self._numbered(solution.centers).points)[1])
        return [Histogram.of(distance, block.weights, self.plan.power) for distance in found]

    def merge(self, parts: Sequence[list[Histogram]]) -> list[Histogram]:
        return [Histogram.merge(each) for each in zip(*parts, strict=True)]

    def advance(self, solution: Solution, measured: list[Histogram]) -> Solution:
        assert solution.histogram is not None
        earlier, space, power = self._earlier, self.plan.resolved_metric, self.plan.power
        old, centers, histogram = earlier.points, self._numbered(solution.centers), [*measured, solution.histogram][1]
        least_before, before = measured[0].cost_bounds(solution.z, power)
        moved = _moves(old, centers.points, space)
        if moved.any() and histogram.cost_bounds(solution.z, power)[1] > least_before:
            centers, histogram, moved = Centers(old, np.full(len(old), -1)), measured[0], np.zeros(len(old))
        strangers = (space.nearest(centers.points[: len(old)], old)[0] != np.arange(len(old))) & (moved > 0)
        new = [*np.flatnonzero(strangers | (moved > earlier.threshold)).tolist(), *range(len(old), len(centers))]
        changes = Changes(moved.tolist(), earlier.notes.cluster_sizes if earlier.notes else None, new, before)
        return replace(solution, centers=centers, histogram=histogram, changes=changes)

    @property
    def _earlier(self) -> Labeller:
        assert self.plan.initial_model is not None
        return self.plan.initial_model

    def _numbered(self, centers: Centers) -> Centers:
        """A number that finds no new center keeps its old one."""
        old, count = self._earlier.points, len(centers)
        order = match(old, centers.points, self.plan.resolved_metric)
        if count >= len(old):
            return centers.take(np.concatenate([order, np.setdiff1d(np.arange(count), order)]))
        keys, imputed_from = (
            None if part is None else np.concatenate([part, np.full((len(old), *part.shape[1:]), -1)])
            for part in (centers.keys, centers.imputed_from)
        )
        both = Centers(concatenate([centers.points, old]), keys, imputed_from)
        return both.take(np.where(order < 0, count + np.arange(len(old)), order))


def match(old: Points, new: Points, metric: Metric) -> Ints:
    """For each old center its new one, or −1, so that the distances between them add up to the least."""
    from scipy.optimize import linear_sum_assignment

    partner, left, right = np.full(len(old), -1), np.arange(len(old)), np.arange(len(new))
    while len(left) * len(right) > _MOST_MATCHED**2:
        theirs, ours = metric.nearest(old[left], new[right])[0], metric.nearest(new[right], old[left])[0]
        mutual = np.flatnonzero(ours[theirs] == np.arange(len(left)))
        partner[left[mutual]] = right[theirs[mutual]]
        left, right = np.delete(left, mutual), np.delete(right, theirs[mutual])
    if len(left) and len(right):
        rows, columns = linear_sum_assignment(metric.rough_pairwise(old[left], new[right]) ** _POWER)
        partner[left[rows]] = right[columns]
    return partner


def _moves(old: Points, new: Points, metric: Metric) -> Floats:
    return np.concatenate([metric.pairwise(old[tile], new[tile]).diagonal() for tile in tiles(len(old), 16)])
