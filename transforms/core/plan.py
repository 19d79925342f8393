"""The settings of a run, checked once, and the sizes that follow from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from transforms.core.amounts import outlier_weight
from transforms.core.checks import MAX_K, POWERS, check_each, check_together
from transforms.core.inherited import inherited
from transforms.core.metrics import resolve_metric
from transforms.core.metrics.base import Metric
from transforms.core.metrics.missing import allowing_missing
from transforms.core.model import Fitted, Labeller, parts_of
from transforms.core.runtime.importing import name_of
from transforms.core.solvers import Solver, resolve_solver

#: From this many free centers on, a sample and `means` place them better than cells and swaps do.
_MANY_MEANS = 500
#: That sample's points for each center, and its least size.
_SAMPLED_PER_CENTER, _LEAST_SAMPLE = 64, 100_000
#: Cells in the coreset: the fewest, and how many for each center. A cell is known by its mean far better than by one
#: of its points, so without means it takes more of them.
_CELLS_WITH_MEANS, _CELLS_WITHOUT_MEANS = (2000, 30), (4000, 120)
#: Past this many, the solver's table takes longer to fill than the cells are worth,
_MOST_USUAL_CELLS = 6000
#: and under a metric that calls Python for each pair, past this many.
_CELLS_FOR_SLOW_METRICS = 500
#: However large k is, a solver needs this many cells for each center to have a choice. It must have the second.
_CELLS_TO_CHOOSE_FROM, _FEWEST_CELLS_PER_CENTER = 4, 2
#: Passes of refinement. A Lloyd step moves every center, where swaps take three passes to propose, score and try.
_ROUNDS_WITH_MEANS, _ROUNDS_WITHOUT_MEANS = 4, 16
_ROUNDS_AFTER_A_SAMPLE = 1
_MORE_AT_HIGH_EFFORT = 4


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to compute, and how. Every transform of a run takes the same plan.

    Each field is also a flag of the command; docs/flags.md describes them.

    Attributes:
        k: The number of centers.
        z: The weight to leave out: a number, a percentage such as "1%", or "auto".
        metric: A name, "module:function", a function of two points, `blockwise(function)`, or `Precomputed(matrix)`.
        objective: "kmeans" sums squared distances, "kmedian" plain ones.
        centers: "points" chooses input points; "means" frees the centers (Euclidean k-means only).
        scale: "none", "standard" or "robust".
        coreset_size: The budget of the default plan.
        gamma: The paper's γ. It replaces the budget with the paper's construction.
        variant: The paper's "basic" or "improved" second round.
        partitions: The paper's L.
        solver: A name, "module:function", or a function from a `Problem` to the indices of its centers.
        epsilon: The ε of ls_outlier and kmeans_out.
        swap_size: How many centers kmeans_out swaps at once.
        outlier_factor: The τ of ls_outlier: it leaves out at most τz.
        time_limit: The seconds that the exact solver may take.
        refine_rounds: The most passes that refinement may make.
        effort: "normal", or "high" to search up to about ten times as long for cheaper centers.
        certify: Whether to prove a lower bound on the cost of any answer.
        missing: "error", or "keep" to measure a row that has gaps by the values that it does have.
        init: An earlier `Model`. It settles the columns, scaling, metric and k, and its clusters keep their numbers.
        seed: Fixes every random choice.
        sweep_k: More values of k to estimate the cost for.
        sweep_z: More values of z to estimate the cost for.
    """

    k: int | None = None
    z: float | str = 0
    metric: str | Metric | Callable[[Any, Any], Any] = "euclidean"
    objective: str = "kmeans"
    centers: str = "points"
    scale: str = "none"
    coreset_size: int | None = None
    gamma: float | None = None
    variant: str = "improved"
    partitions: int | None = None
    solver: str | Callable[..., Any] = "local_search"
    epsilon: float = 0.1
    swap_size: int = 2
    outlier_factor: float = 3.0
    time_limit: float = 60.0
    refine_rounds: int | None = None
    seed: int = 0
    sweep_k: Sequence[int] = ()
    sweep_z: Sequence[float | str] = ()
    effort: str = "normal"
    certify: bool = False
    missing: str = "error"
    init: Fitted | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "sweep_k", tuple(self.sweep_k))
        object.__setattr__(self, "sweep_z", tuple(self.sweep_z))
        if self.init is not None:
            given = {f.name: value for f in fields(self) if (value := getattr(self, f.name)) != f.default}
            for name, value in inherited(self.init, given).items():
                object.__setattr__(self, name, value)
        check_each(self)
        check_together(self)

    @cached_property
    def resolved_metric(self) -> Metric:
        metric = resolve_metric(self.metric)
        return allowing_missing(metric) if self.missing == "keep" else metric

    @cached_property
    def initial_model(self) -> Labeller | None:
        """The mathematics of `init`."""
        return None if self.init is None else replace(parts_of(self.init)[0], metric=self.resolved_metric)

    @cached_property
    def resolved_solver(self) -> Solver:
        return resolve_solver(self.solver)

    @property
    def power(self) -> int:
        """A point costs its distance to this power."""
        return POWERS[self.objective]

    @property
    def has_means(self) -> bool:
        """Whether a cluster's mean is its best free center."""
        return (self.resolved_metric.euclidean and self.power == 2) or (
            self.resolved_metric.allows_missing and self.centers == "means"
        )

    @property
    def allows_means(self) -> bool:
        return self.resolved_metric.name in ("euclidean", "cosine") and self.power == 2

    @property
    def sampled(self) -> bool:
        """Whether the coreset is a large weighted sample, in which round 3 seeks means directly."""
        usual = self.gamma is None and self.solver == "local_search" and not (self.sweep_k or self.sweep_z)
        many = self.largest_k >= _MANY_MEANS and self.coreset_size is None
        wanted = self.largest_k > MAX_K or (self.centers == "means" and (many or self.resolved_metric.sparse))
        return self.allows_means and usual and wanted and not self.resolved_metric.allows_missing

    @property
    def searches_on(self) -> bool:
        """Whether refinement is followed by a longer search, on the rows themselves."""
        return self.effort == "high" and not (self.sampled or self.resolved_metric.allows_missing)

    @property
    def effort_multiplier(self) -> int:
        """What the effort multiplies a budget by."""
        return _MORE_AT_HIGH_EFFORT if self.effort == "high" else 1

    @property
    def spherical(self) -> bool:
        """Whether the centers are free directions."""
        return self.centers == "means" and self.resolved_metric.name == "cosine"

    @property
    def trims(self) -> bool:
        """Whether z is above zero."""
        return outlier_weight(self.z, 1, whole=False) > 0

    @property
    def largest_k(self) -> int:
        return max([self.k or 1, *self.sweep_k])

    @property
    def most_centers(self) -> int:
        """The paper's ρk."""
        return self.resolved_solver.most_centers(self.largest_k, self.epsilon)

    def most_outliers(self, total_weight: float, whole: bool = True) -> float:
        """The paper's τz."""
        z = max(outlier_weight(z, total_weight, whole) for z in (self.z, *self.sweep_z))
        return z * (self.outlier_factor if self.resolved_solver.extra_outliers else 1)

    @property
    def budget(self) -> int:
        """The most points that the default plan's coreset holds."""
        if self.coreset_size is not None:
            return self.coreset_size
        k = self.most_centers
        if self.sampled:
            return max(_LEAST_SAMPLE, _SAMPLED_PER_CENTER * k) * self.effort_multiplier
        least, per_center = (
            _CELLS_WITH_MEANS if self.has_means and not self.resolved_metric.allows_missing else _CELLS_WITHOUT_MEANS
        )
        usual = max(least, min(int(per_center / self.resolved_metric.expense * k), _MOST_USUAL_CELLS))
        wanted = max(_CELLS_FOR_SLOW_METRICS if self.resolved_metric.slow else usual, _CELLS_TO_CHOOSE_FROM * k)
        return max(_FEWEST_CELLS_PER_CENTER * k, min(wanted, self.resolved_solver.coreset_size))

    @property
    def rounds(self) -> int:
        if self.refine_rounds is not None:
            return self.refine_rounds
        if self.sampled:
            return _ROUNDS_AFTER_A_SAMPLE * self.effort_multiplier
        if self.has_means:
            return _ROUNDS_WITH_MEANS
        return 1 if self.resolved_metric.allows_missing else _ROUNDS_WITHOUT_MEANS

    def rng(self, *stream: int) -> np.random.Generator:
        """Randomness that depends on the seed and on `stream` alone, so a retried bundle repeats itself."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    def describe(self) -> dict[str, Any]:
        """The settings, fit for JSON."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        settings.update(
            metric=self.resolved_metric.name,
            solver=self.solver if isinstance(self.solver, str) else name_of(self.solver),
            coreset_size=self.budget if self.gamma is None else None,
            refine_rounds=self.rounds,
            missing="keep" if self.resolved_metric.allows_missing else None,
            init=self.init is not None,
        )
        return {name: np.asarray(value, object).tolist() for name, value in settings.items()}
