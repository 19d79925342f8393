"""What a finished run knows: its model and its summary."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from transforms.core.labels.labelling import Totals
from transforms.core.model import Labeller
from transforms.core.plan import Plan
from transforms.core.points import plain
from transforms.core.refine.solution import Solution


@dataclass(frozen=True)
class Fit:
    """A finished run."""

    solution: Solution
    totals: Totals
    model: Labeller
    summary: dict[str, Any]


def conclude(solution: Solution, totals: Totals, plan: Plan) -> Fit:
    census, centers = solution.census, solution.centers
    if centers.keys is None:
        values = (centers.points if census.scaler is None else census.scaler.undo(centers.points)).tolist()
    else:
        values = [totals.centers[cluster] for cluster in range(len(centers))]
    model = Labeller(tuple(values), totals.threshold, plan.objective, plan.space, census.scaler)
    summary = {
        "n": census.n,
        "skipped_rows": census.skipped,
        "total_weight": plain(census.weight),
        "k": solution.k,
        "z": plain(solution.z),
        **describe(totals),
        "outlier_threshold": totals.threshold,
        **_about_the_bound(solution, float(totals.costs.sum())),
        **_about_the_search(solution),
        "settings": plan.describe(),
    }
    return Fit(solution, totals, model, summary)


def describe(totals: Totals) -> dict[str, Any]:
    return {
        "cost": float(totals.costs.sum()),
        "outliers": totals.outliers,
        "cluster_sizes": totals.sizes.tolist(),
        "cluster_costs": totals.costs.tolist(),
    }


def _about_the_bound(solution: Solution, cost: float) -> dict[str, float]:
    if solution.lower_bound is None:
        return {}
    return {"lower_bound": solution.lower_bound, "gap": max(0.0, 1 - solution.lower_bound / cost) if cost else 0.0}


def _about_the_search(solution: Solution) -> dict[str, Any]:
    entries = {**asdict(solution.round3), "refinement_costs": list(solution.refinement_costs) or None}
    entries["cost_with_means"] = solution.cost_with_means
    return {name: entry for name, entry in entries.items() if entry is not None}
