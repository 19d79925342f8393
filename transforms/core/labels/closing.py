"""The passes between a solution and its labels, which find where the outliers begin."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from transforms.core.labels.boundary import Quotas, Window
from transforms.core.labels.inheriting import Inherit
from transforms.core.optimum.passes import optimum_passes
from transforms.core.partitions.partition import Block
from transforms.core.plan import Plan
from transforms.core.refine.bracket import Shortlist
from transforms.core.refine.histogram import Histogram
from transforms.core.refine.passes import Pass
from transforms.core.refine.solution import Solution

#: One worker could list every distance of this many partitions. They are spared a pass that is nearly always idle.
_LISTABLE_PARTITIONS = 32


@dataclass(frozen=True, kw_only=True)
class _Narrowed(Solution):
    boundary: Window | Quotas


class CountDistances(Pass[Histogram]):
    """Makes the histogram of distances, unless refinement has."""

    title = "Measuring distances"

    def needed(self, solution: Solution) -> bool:
        return solution.histogram is None

    def measure(self, block: Block, solution: Solution) -> Histogram:
        distance = block.nearest(solution.centers)[1]
        histogram = Histogram.of(distance, block.weights, self.plan.power)
        return histogram.bracketing(distance, block.weights, solution.outlier_share, block.partition.index)

    def merge(self, parts: Sequence[Histogram]) -> Histogram:
        return Histogram.merge(parts)

    def advance(self, solution: Solution, measured: Histogram) -> Solution:
        return solution.with_histogram(measured)


@dataclass(frozen=True)
class NarrowBoundary(Pass[Shortlist]):
    """Fixes more bits of the threshold. The `last` pass fixes all, however many distances it must list."""

    last: bool
    title = "Finding the outliers"

    def needed(self, solution: Solution) -> bool:
        return isinstance(boundary_of(solution), Window)

    def measure(self, block: Block, solution: Solution) -> Shortlist:
        distance = block.nearest(solution.centers)[1]
        return self._window(solution).look(distance, block.weights, block.partition.index)

    def merge(self, parts: Sequence[Shortlist]) -> Shortlist:
        return Shortlist.merge(parts)

    def advance(self, solution: Solution, measured: Shortlist) -> Solution:
        return _Narrowed(**{**vars(solution), "boundary": self._window(solution).narrowed(measured, solution.z)})

    def _window(self, solution: Solution) -> Window:
        window = boundary_of(solution)
        assert isinstance(window, Window), "the boundary is known"
        return replace(window, crowded=False) if self.last else window


def closing_passes(plan: Plan, counted: bool) -> list[Pass[Any]]:
    """What comes between a solution and its labels. `counted` says that refinement has made the histogram."""
    count: list[Pass[Any]] = [] if counted else [CountDistances(plan)]
    inherit = [Inherit(plan)] if plan.initial_model else []
    few = plan.partitions is not None and plan.partitions <= _LISTABLE_PARTITIONS
    narrow = [NarrowBoundary(plan, last) for last in ((True,) if few else (False, True)) if plan.trims]
    return [*count, *optimum_passes(plan), *inherit, *narrow]


def boundary_of(solution: Solution) -> Window | Quotas:
    assert solution.histogram is not None, "the distances have not been counted"
    return solution.boundary if isinstance(solution, _Narrowed) else Window.of(solution.histogram, solution.z)
