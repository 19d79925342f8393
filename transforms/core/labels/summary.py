"""What a finished run knows: its model and its summary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from transforms.core.labels.labelling import Totals
from transforms.core.model import Labeller, Notes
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
    stats, notes = solution.stats, Notes(totals.sizes.tolist(), plan.scale, plan.centers)
    values = _as_given(solution, totals, plan)
    model = Labeller(tuple(values), totals.threshold, plan.objective, plan.resolved_metric, stats.scaler, notes)
    summary = {
        "n": stats.n,
        "skipped_rows": stats.skipped,
        "total_weight": plain(stats.weight),
        "k": solution.k,
        "z": plain(solution.z),
        **describe(totals),
        "outlier_threshold": totals.threshold,
        **_about_the_bound(solution, float(totals.costs.sum())),
        **_about_the_search(solution, totals, plan),
        "settings": plan.describe(),
    }
    return Fit(solution, totals, model, summary)


def _as_given(solution: Solution, totals: Totals, plan: Plan) -> Iterator[Any]:
    """The centers in the input's units."""
    centers, scaler = solution.centers, solution.stats.scaler
    if centers.keys is None:
        yield from (centers.points if scaler is None else scaler.undo(centers.points)).tolist()
        return
    for cluster, key in enumerate(centers.keys.tolist()):
        if key < 0 and plan.initial_model is not None:
            yield plan.initial_model.centers[cluster]
        elif centers.imputed_from is None:
            yield totals.sources[key]
        else:
            values = (
                totals.sources[source_key][at] for at, source_key in enumerate(centers.imputed_from[cluster].tolist())
            )
            yield type(totals.sources[key])(values)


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


def _about_the_search(solution: Solution, totals: Totals, plan: Plan) -> dict[str, Any]:
    entries = {**asdict(solution.round3), "refinement_costs": list(solution.refinement_costs) or None}
    estimate = totals.reservoir and totals.reservoir.cost_with_means(totals.sizes, totals.costs, plan)
    entries["cost_with_means"] = solution.cost_with_means if estimate is None else estimate
    entries["auto_z"] = solution.found_z and solution.found_z.described()
    entries["changes"] = solution.changes and asdict(solution.changes)
    return {name: entry for name, entry in entries.items() if entry is not None}
