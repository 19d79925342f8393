"""The strategies whose round 3 chooses among candidates by a table of costs, and so works in any metric."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from transforms.core.checks import FEWEST_POINTS_PER_CENTER
from transforms.core.coreset import paper
from transforms.core.coreset.budget import BudgetConstruction
from transforms.core.coreset.construction import SUMMARY, Construction
from transforms.core.coreset.imputation import imputed
from transforms.core.coreset.proxies import Coreset
from transforms.core.coreset.row_sample import worth_sampling
from transforms.core.coreset.sampled import MissingAwareConstruction
from transforms.core.errors import InputError
from transforms.core.partitions.centers import Centers
from transforms.core.points import Ints, Points
from transforms.core.record import PaperParameters
from transforms.core.refine.medoids import Swapping
from transforms.core.sampling import subsample
from transforms.core.strategies.base import Strategy
from transforms.core.strategies.table_search import TableSearch
from transforms.core.trimming import AUTO

#: Cells in the coreset: the fewest, and how many for each center. A cell is known by its mean far better than by one
#: of its points, so without means it takes more of them.
_CELLS_WITH_MEANS, _CELLS_WITHOUT_MEANS = (2000, 30), (4000, 120)
#: Past this many, the solver's table takes longer to fill than the cells are worth,
_MOST_USUAL_CELLS = 6000
#: and under a metric that calls Python for each pair, past this many.
_CELLS_FOR_SLOW_METRICS = 500
#: k="auto" makes dozens of searches, so it takes no more than this many.
_CELLS_TO_FIND_K = 3000
#: However large k is, a solver needs this many cells for each center to have a choice.
_CELLS_TO_CHOOSE_FROM = 4
#: Passes of refinement. A Lloyd step moves every center, where swaps take three passes to propose, score and try.
_ROUNDS_WITH_MEANS, _ROUNDS_WITHOUT_MEANS = 4, 16
#: The cost table has at most this many entries, or 2k rows. A larger coreset offers only a sample as candidates.
_TABLE_ENTRIES = 64_000_000
#: Round 2 measures each row against every rough mean, so for m proxies there are at most this many times √m.
_MEANS_PER_ROOT = 2


class TableStrategy(Strategy):
    def search(self, coreset: Coreset, rng: np.random.Generator) -> TableSearch:
        plan = self.plan
        if len(coreset) > plan.resolved_solver.limit:
            raise InputError(
                f"The {plan.solver} solver takes at most {plan.resolved_solver.limit:,} points, and the coreset has "
                f'{len(coreset):,}. Use `coreset_size` in place of `gamma`. Or use `solver="local_search"`.'
            )
        most = max(_TABLE_ENTRIES // len(coreset), 2 * plan.most_centers)
        offered = subsample(coreset.weights, coreset.weights, most, rng)[0]
        return TableSearch(plan, coreset, *self._candidates(coreset, offered), self.centroids, self._swapping, rng)

    @property
    def searches_on(self) -> bool:
        """The longer search for means needs dense rows."""
        return self.plan.effort == "high" and (self.centroids is None or self.centroids.plain)

    @property
    def _usual_rounds(self) -> int:
        return _ROUNDS_WITH_MEANS if self.centroids else _ROUNDS_WITHOUT_MEANS

    @property
    def _swapping(self) -> Swapping | None:
        """None where refinement cannot swap a center for another row."""
        return self.refine.swapping

    def _candidates(self, coreset: Coreset, offered: Ints) -> tuple[Centers, Points]:
        """As input points, and where the solver is to take them to be. For free centers that is their cells' means."""
        rows = coreset.proxies.take(offered)
        positions = coreset.positions[offered] if self.plan.centers == "means" else rows.points
        return Centers(rows.points, rows.keys), positions


class PaperStrategy(TableStrategy):
    """The paper's construction to the letter, at the precision `gamma`."""

    @property
    def budget(self) -> None:
        return None

    @property
    def construction(self) -> paper.PaperConstruction:
        return paper.PaperConstruction(self.plan)

    def doubts(self) -> Iterator[str]:
        yield from filter(None, [paper.void_guarantee(self.plan)])

    def check_memory(self, n: int, weight: float, bytes_per_point: float) -> None:
        paper.check_memory(self.plan, n, weight, bytes_per_point)

    def paper_parameters(self, weight: float) -> PaperParameters:
        return paper.parameters(self.plan, weight)

    def _usual_partitions(self, n: int, bytes_per_point: float) -> int:
        return paper.partition_count(self.plan, n)


class CellsStrategy(TableStrategy):
    """The default: a budget of cells that all partitions share."""

    @property
    def budget(self) -> int:
        plan, metric, k = self.plan, self.plan.resolved_metric, self.plan.most_centers
        if plan.coreset_size is not None:
            return plan.coreset_size
        least, per_center = _CELLS_WITH_MEANS if self._cells_have_means else _CELLS_WITHOUT_MEANS
        usual = max(least, min(int(per_center / metric.expense * k), _MOST_USUAL_CELLS))
        wanted = max(_CELLS_FOR_SLOW_METRICS if metric.slow else usual, _CELLS_TO_CHOOSE_FROM * k)
        if plan.k == AUTO:  # It looks only as far as the coreset allows.
            return min(_CELLS_FOR_SLOW_METRICS if metric.slow else _CELLS_TO_FIND_K, plan.resolved_solver.coreset_size)
        return max(FEWEST_POINTS_PER_CENTER * k, min(wanted, plan.resolved_solver.coreset_size))

    @property
    def construction(self) -> Construction[Any]:
        centroids = self.centroids if self._cells_have_means else None
        return BudgetConstruction(self.plan, self.budget, centroids, self._rough_centers if centroids else None)

    def expected_rounds(self, n: int) -> int:
        sampled = worth_sampling(n, self.plan.resolved_metric, self._cells_have_means)
        return min(1, self.rounds) if sampled else super().expected_rounds(n)

    def _rough_centers(self, few: Coreset, z: float) -> Points | None:
        """None where k is yet to be found, or is so large that a few points cannot place the centers."""
        k, rng = self.plan.k, self.plan.rng(SUMMARY, 2)
        if k is None or k == AUTO or int(k) > _MEANS_PER_ROOT * len(few) ** 0.5:
            return None
        return self.search(few, rng).rough_means(int(k), z, rng)

    @property
    def _cells_have_means(self) -> bool:
        return self.centroids is not None and self.centroids.plain


class MissingValuesStrategy(CellsStrategy):
    """A sample in place of the cells. Only round 3 can fill a candidate in, so no later pass brings in other rows."""

    has_variants = False

    @property
    def construction(self) -> MissingAwareConstruction:
        return MissingAwareConstruction(self.plan, self.budget, self.budget)

    @property
    def searches_on(self) -> bool:
        return False

    @property
    def _usual_rounds(self) -> int:
        return _ROUNDS_WITH_MEANS if self.centroids else 1

    @property
    def _swapping(self) -> None:
        return None

    def _candidates(self, coreset: Coreset, offered: Ints) -> tuple[Centers, Points]:
        start = self.plan.start(coreset.stats.scaler)
        rows = imputed(
            coreset.proxies,
            offered,
            self.plan.most_centers,
            coreset.metric,
            np.asarray(start.points) if start else None,
        )
        return rows, rows.points
