"""The settings of a run, checked once, and the sizes that follow from them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from transforms.core.amounts import AUTO, outlier_weight
from transforms.core.errors import InputError, unknown
from transforms.core.inherited import inherited
from transforms.core.metrics import resolve_metric
from transforms.core.metrics.base import Metric
from transforms.core.metrics.gaps import with_gaps
from transforms.core.model import Fitted, Labeller, parts_of
from transforms.core.runtime.importing import name_of
from transforms.core.solvers import Solver, resolve_solver

#: The most centers that a table of costs serves, and the most for vectors, which need none.
MAX_K, MAX_K_FOR_VECTORS = 5_000, 100_000
#: From this many free centers on, a sample and `means` place them better than cells and swaps do.
_MANY_MEANS = 500
#: That sample's points for each center, and its least size.
_SAMPLED_PER_CENTER, _LEAST_SAMPLE = 64, 100_000
MAX_CORESET = 100_000
MAX_SWEEP = 1_000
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
POWERS = {"kmeans": 2, "kmedian": 1}
CHOICES: dict[str, tuple[Any, ...]] = {
    "objective": tuple(POWERS),
    "centers": ("points", "means"),
    "scale": ("none", "standard", "robust"),
    "variant": ("improved", "basic"),
    "effort": ("normal", "high"),
    "certify": (False, True),
    "missing": ("error", "keep"),
}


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
        self._check_each()
        self._check_together()

    def _check_each(self) -> None:
        if self.k is None and not self.sweep_k:
            raise InputError("Say how many clusters to find with `k`. Or let `sweep_k` suggest a number.")
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(f"`{name}`", getattr(self, name), map(str, choices))
        for name, value, low, high in (
            ("k", self.k, 1, MAX_K_FOR_VECTORS),
            *(("sweep_k", k, 1, MAX_K) for k in self.sweep_k),
            ("coreset_size", self.coreset_size, 1, MAX_CORESET),
            ("partitions", self.partitions, 1, 1_000_000),
            ("swap_size", self.swap_size, 1, 10),
            ("refine_rounds", self.refine_rounds, 0, 100),
            ("seed", self.seed, 0, 2**63 - 1),
        ):
            if value is not None and not (isinstance(value, numbers.Integral) and low <= int(value) <= high):
                raise InputError(f"`{name}` must be a whole number from {low} to {high:,}, not {value!r}.")
        for name in ("gamma", "epsilon", "time_limit"):
            number = getattr(self, name)
            if number is not None and not (isinstance(number, numbers.Real) and 0 < float(number) < math.inf):
                raise InputError(f"`{name}` must be a number above 0, not {number!r}.")
        if not 1 <= self.outlier_factor < math.inf:
            raise InputError(f"`outlier_factor` must be at least 1, not {self.outlier_factor!r}.")
        for z in (self.z, *self.sweep_z):
            outlier_weight(z, 0)
        if AUTO in self.sweep_z:
            raise InputError("`sweep_z` takes counts and percentages. Give auto as `z`.")

    def _check_together(self) -> None:
        if self.gamma is not None and self.coreset_size is not None:
            raise InputError("`gamma` and `coreset_size` are two plans. Give one of them.")
        if self.space.gaps and (self.certify or self.gamma is not None):
            promise = "certify" if self.certify else "gamma"
            raise InputError(
                f"Distances between rows with gaps are no metric, so they allow no `{promise}`. Leave it out."
            )
        if self.centers == "means" and not self.allows_means:
            raise InputError(
                'Means need the euclidean or cosine `metric`, and `objective="kmeans"`. Use `centers="points"`.'
            )
        if not self.sampled and self.largest_k > MAX_K:
            raise InputError(
                f"`k` above {MAX_K:,} needs euclidean or cosine k-means, with the default `solver`. It cannot go with "
                "`gamma`, a sweep, or gaps."
            )
        if not self.sampled and self.space.sparse and self.centers == "means":
            raise InputError('Means of sparse rows need the default `solver`, and no sweep. Use `centers="points"`.')
        if self.scale != "none" and not self.space.scalable:
            what = "sparse rows" if self.space.sparse else f"the {self.space.name} metric"
            raise InputError(f"`scale` does not apply to {what}. Leave it out.")
        if len(self.sweep_k) * max(1, len(self.sweep_z)) > MAX_SWEEP or len(self.sweep_z) > MAX_SWEEP:
            raise InputError(f"A sweep has at most {MAX_SWEEP:,} cells. Give `sweep_k` a larger step.")
        if self.budget < self.most_centers:
            raise InputError(f"`coreset_size={self.budget}` cannot hold {self.most_centers} centers. Raise it.")
        if self.gamma is None and self.budget > self.method.limit:
            raise InputError(
                f"The {self.solver} solver takes at most {self.method.limit:,} points, and the coreset would have "
                f'{self.budget:,}. Lower `coreset_size` or `k`, or use `solver="local_search"`.'
            )

    @cached_property
    def space(self) -> Metric:
        metric = resolve_metric(self.metric)
        return with_gaps(metric) if self.missing == "keep" else metric

    @cached_property
    def earlier(self) -> Labeller | None:
        """The mathematics of `init`."""
        return None if self.init is None else replace(parts_of(self.init)[0], metric=self.space)

    @cached_property
    def method(self) -> Solver:
        return resolve_solver(self.solver)

    @property
    def power(self) -> int:
        """A point costs its distance to this power."""
        return POWERS[self.objective]

    @property
    def has_means(self) -> bool:
        """Whether a cluster's mean is its best free center."""
        return (self.space.euclidean and self.power == 2) or (self.space.gaps and self.centers == "means")

    @property
    def allows_means(self) -> bool:
        return self.space.name in ("euclidean", "cosine") and self.power == 2

    @property
    def sampled(self) -> bool:
        """Whether the coreset is a large weighted sample, in which round 3 seeks means directly."""
        usual = self.gamma is None and self.solver == "local_search" and not (self.sweep_k or self.sweep_z)
        many = self.largest_k >= _MANY_MEANS and self.coreset_size is None
        wanted = self.largest_k > MAX_K or (self.centers == "means" and (many or self.space.sparse))
        return self.allows_means and usual and wanted and not self.space.gaps

    @property
    def searches_on(self) -> bool:
        """Whether refinement is followed by a longer search, on the rows themselves."""
        return self.effort == "high" and not (self.sampled or self.space.gaps)

    @property
    def more(self) -> int:
        """What the effort multiplies a budget by."""
        return _MORE_AT_HIGH_EFFORT if self.effort == "high" else 1

    @property
    def spherical(self) -> bool:
        """Whether the centers are free directions."""
        return self.centers == "means" and self.space.name == "cosine"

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
        return self.method.most_centers(self.largest_k, self.epsilon)

    def most_outliers(self, total_weight: float, whole: bool = True) -> float:
        """The paper's τz."""
        z = max(outlier_weight(z, total_weight, whole) for z in (self.z, *self.sweep_z))
        return z * (self.outlier_factor if self.method.extra_outliers else 1)

    @property
    def budget(self) -> int:
        """The most points that the default plan's coreset holds."""
        if self.coreset_size is not None:
            return self.coreset_size
        k = self.most_centers
        if self.sampled:
            return max(_LEAST_SAMPLE, _SAMPLED_PER_CENTER * k) * self.more
        least, per_center = _CELLS_WITH_MEANS if self.has_means and not self.space.gaps else _CELLS_WITHOUT_MEANS
        usual = max(least, min(int(per_center / self.space.expense * k), _MOST_USUAL_CELLS))
        wanted = max(_CELLS_FOR_SLOW_METRICS if self.space.slow else usual, _CELLS_TO_CHOOSE_FROM * k)
        return max(_FEWEST_CELLS_PER_CENTER * k, min(wanted, self.method.coreset_size))

    @property
    def rounds(self) -> int:
        if self.refine_rounds is not None:
            return self.refine_rounds
        if self.sampled:
            return _ROUNDS_AFTER_A_SAMPLE * self.more
        if self.has_means:
            return _ROUNDS_WITH_MEANS
        return 1 if self.space.gaps else _ROUNDS_WITHOUT_MEANS

    def rng(self, *stream: int) -> np.random.Generator:
        """Randomness that depends on the seed and on `stream` alone, so a retried bundle repeats itself."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    def describe(self) -> dict[str, Any]:
        """The settings, fit for JSON."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        settings.update(
            metric=self.space.name,
            solver=self.solver if isinstance(self.solver, str) else name_of(self.solver),
            coreset_size=self.budget if self.gamma is None else None,
            refine_rounds=self.rounds,
            missing="keep" if self.space.gaps else None,
            init=self.init is not None,
        )
        return {name: np.asarray(value, object).tolist() for name, value in settings.items()}
