"""What a plan's settings may be, each alone and all together."""

from __future__ import annotations

import math
import numbers
from typing import TYPE_CHECKING, Any

from transforms.core.amounts import AUTO, outlier_weight
from transforms.core.errors import InputError, unknown

if TYPE_CHECKING:
    from transforms.core.plan import Plan

#: The most centers that a table of costs serves, and the most for vectors, which need none.
MAX_K, MAX_K_FOR_VECTORS = 5_000, 100_000
MAX_CORESET = 100_000
MAX_SWEEP = 1_000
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


def check_each(plan: Plan) -> None:
    if plan.k is None and not plan.sweep_k:
        raise InputError("Say how many clusters to find with `k`. Or let `sweep_k` suggest a number.")
    for name, choices in CHOICES.items():
        if getattr(plan, name) not in choices:
            raise unknown(f"`{name}`", getattr(plan, name), map(str, choices))
    for name, value, low, high in (
        ("k", plan.k, 1, MAX_K_FOR_VECTORS),
        *(("sweep_k", k, 1, MAX_K) for k in plan.sweep_k),
        ("coreset_size", plan.coreset_size, 1, MAX_CORESET),
        ("partitions", plan.partitions, 1, 1_000_000),
        ("swap_size", plan.swap_size, 1, 10),
        ("refine_rounds", plan.refine_rounds, 0, 100),
        ("seed", plan.seed, 0, 2**63 - 1),
    ):
        if value is not None and not (isinstance(value, numbers.Integral) and low <= int(value) <= high):
            raise InputError(f"`{name}` must be a whole number from {low} to {high:,}, not {value!r}.")
    for name in ("gamma", "epsilon", "time_limit"):
        number = getattr(plan, name)
        if number is not None and not (isinstance(number, numbers.Real) and 0 < float(number) < math.inf):
            raise InputError(f"`{name}` must be a number above 0, not {number!r}.")
    if not 1 <= plan.outlier_factor < math.inf:
        raise InputError(f"`outlier_factor` must be at least 1, not {plan.outlier_factor!r}.")
    for z in (plan.z, *plan.sweep_z):
        outlier_weight(z, 0)
    if AUTO in plan.sweep_z:
        raise InputError("`sweep_z` takes counts and percentages. Give auto as `z`.")


def check_together(plan: Plan) -> None:
    if plan.gamma is not None and plan.coreset_size is not None:
        raise InputError("`gamma` and `coreset_size` are two plans. Give one of them.")
    if plan.resolved_metric.allows_missing and (plan.certify or plan.gamma is not None):
        promise = "certify" if plan.certify else "gamma"
        raise InputError(f"Distances between rows with gaps are no metric, so they allow no `{promise}`. Leave it out.")
    if plan.centers == "means" and not plan.allows_means:
        raise InputError(
            'Means need the euclidean or cosine `metric`, and `objective="kmeans"`. Use `centers="points"`.'
        )
    if not plan.sampled and plan.largest_k > MAX_K:
        raise InputError(
            f"`k` above {MAX_K:,} needs euclidean or cosine k-means, with the default `solver`. It cannot go with "
            "`gamma`, a sweep, or gaps."
        )
    if not plan.sampled and plan.resolved_metric.sparse and plan.centers == "means":
        raise InputError('Means of sparse rows need the default `solver`, and no sweep. Use `centers="points"`.')
    if plan.scale != "none" and not plan.resolved_metric.scalable:
        what = "sparse rows" if plan.resolved_metric.sparse else f"the {plan.resolved_metric.name} metric"
        raise InputError(f"`scale` does not apply to {what}. Leave it out.")
    if len(plan.sweep_k) * max(1, len(plan.sweep_z)) > MAX_SWEEP or len(plan.sweep_z) > MAX_SWEEP:
        raise InputError(f"A sweep has at most {MAX_SWEEP:,} cells. Give `sweep_k` a larger step.")
    if plan.budget < plan.most_centers:
        raise InputError(f"`coreset_size={plan.budget}` cannot hold {plan.most_centers} centers. Raise it.")
    if plan.gamma is None and plan.budget > plan.resolved_solver.limit:
        raise InputError(
            f"The {plan.solver} solver takes at most {plan.resolved_solver.limit:,} points, and the coreset would have "
            f'{plan.budget:,}. Lower `coreset_size` or `k`, or use `solver="local_search"`.'
        )
