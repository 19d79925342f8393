"""What the three rounds did. The fields are entries of summary.json, which docs/output.md describes."""

from __future__ import annotations

from dataclasses import dataclass

SWEEP_RULE = (
    "the k whose cost, on a log scale, lies farthest below the straight line from the first k's to the last k's"
)


@dataclass(frozen=True)
class PaperParameters:
    k_prime: int
    beta: float
    delta: float
    gamma_in_range: bool


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """`cost` has a row for each z."""

    estimates: bool = True
    k: list[int]
    z: list[float]
    z_as_given: list[str]
    cost: list[list[float]]
    suggested_k: int | None
    suggested_at_z: float
    rule: str = SWEEP_RULE


@dataclass(frozen=True)
class SolverRecord:
    centers_used: int
    outliers_used: float
    coreset_cost_as_used: float
    coreset_cost_at_z: float
    converged: bool
    optimal_on_coreset: bool


@dataclass(frozen=True)
class Round3Record:
    coreset_size: int
    round1_size: int
    movement: float | None
    #: The summary calls the uncovered points strays.
    stray_movement: float
    stray_weight: float
    paper: PaperParameters | None
    sweep: Sweep | None
    solver: SolverRecord
