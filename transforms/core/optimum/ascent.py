"""Raises the bound over a short list of candidates, by a primal-dual method (Chambolle and Pock, 2011).

Each candidate is open by a share, and the shares add up to k. A point's multiplier λ rises while the candidates that
cost it less are open by under 1 in all, and otherwise falls. A candidate opens further while its reduced cost is above
the rest's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transforms.core.optimum.pricing import Cell, Relaxation
from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel
from transforms.core.runtime.threads import in_parallel

#: A step moves a multiplier by up to this share of itself and of the mean cost: at first, and at the end.
_FIRST_PACE, _LAST_PACE = 0.15, 0.01
#: The shares' steps, as a multiple of the inverse of the multipliers'. Much more would make the two chase each other.
_RESPONSE = 0.03
#: Every so many steps all candidates are looked at, and the mean of those steps' multipliers is tried.
_REFRESH = 10
#: In between, only candidates that would open if their steps were this much longer.
_NEARLY = 0.1


@dataclass(frozen=True)
class Lists:
    """For each candidate, the points that it could serve below their limits, and at what cost."""

    rows: Ints
    starts: Ints
    served: Array
    #: As a share of the point's limit, which float32 holds whatever the data's size.
    costs: Array
    limits: Floats

    @classmethod
    def of(cls, relaxation: Relaxation, rows: Ints, limits: Floats) -> Lists:
        def lists(cell: Cell) -> list[tuple[Array, Array]]:
            served, costs = [[np.empty(0, np.int32)] for _ in cell.rows], [[np.empty(0, np.float32)] for _ in cell.rows]
            for reached, distances in relaxation.near(cell, limits):
                with np.errstate(over="ignore"):
                    shares = distances**relaxation.power / limits[reached]
                for at, row in enumerate(shares):
                    below = np.flatnonzero(row < 1)
                    served[at].append(reached[below].astype(np.int32))
                    costs[at].append(row[below].astype(np.float32))
            return list(zip(map(np.concatenate, served), map(np.concatenate, costs), strict=True))

        cells = relaxation.cells(rows)
        served, costs = zip(*(pair for found in in_parallel(lists, cells) for pair in found), strict=True)
        starts, rows = np.cumsum([0, *map(len, served)]), np.concatenate([cell.rows for cell in cells])
        return cls(rows, starts, np.concatenate(served), np.concatenate(costs), limits)


@dataclass(frozen=True)
class Ascent:
    multipliers: Floats
    #: What the bound would be if there were no other candidates.
    value: float
    #: For each candidate, its reduced cost at those multipliers, and the share by which it is open.
    reduced_costs: Floats
    opened: Floats


def ascend(
    lists: Lists,
    weights: Floats,
    multipliers: Floats,
    opened: Floats,
    k: int,
    z: float,
    mean: float,
    steps: int,
    pace: float,
) -> Ascent:
    """Never ends below its start. `mean` is some solution's mean cost, and `pace` scales the first steps."""
    limits, everyone = lists.limits, np.arange(len(lists.rows))
    scales, units = multipliers + mean, (weights * limits / mean).astype(np.float32)
    entries, reduced_costs, masses = (
        (lists.starts, lists.served, lists.costs),
        np.zeros(len(opened)),
        np.zeros(len(opened)),
    )

    def tried(trial: Floats) -> Ascent:
        _reduced_costs(*entries, everyone, (trial / limits).astype(np.float32), units, reduced_costs, masses)
        value = float(weights @ trial - z * trial.max() - mean * np.sort(reduced_costs)[-k:].sum())
        return Ascent(trial, value, mean * reduced_costs, opened)

    best, watched, total = tried(multipliers), everyone, np.zeros(len(multipliers))
    for step, length in enumerate(np.geomspace(max(_FIRST_PACE * pace, _LAST_PACE), _LAST_PACE * pace, steps), 1):
        shares = (multipliers / limits).astype(np.float32)
        _reduced_costs(*entries, watched, shares, units, reduced_costs, masses)
        responses = _RESPONSE / length / np.maximum(masses, 1e-9 * masses.max() + 1e-30)
        before, opened = opened, _opened(opened, reduced_costs, responses, watched, float(k))
        unserved, ahead = np.ones(len(multipliers)), 2 * opened - before
        _serve(*entries, np.flatnonzero(ahead), shares, ahead, unserved)
        moves = scales * length
        multipliers = np.clip(multipliers + moves * unserved, 0, limits)
        multipliers = _levelled(multipliers, moves, weights, float(z)) if z else multipliers
        total += multipliers
        if step % _REFRESH == 0:
            best, total = max(best, tried(total / _REFRESH), key=lambda each: each.value), np.zeros(len(multipliers))
            bar = reduced_costs[opened > 0].min(initial=np.inf)
            watched = np.flatnonzero((opened > 0) | (reduced_costs + _NEARLY * length * masses >= bar))
    return replace(best, opened=opened)


def _opened(opened: Floats, reduced_costs: Floats, responses: Floats, watched: Ints, k: float) -> Floats:
    """Moves the shares by their reduced costs' excess over the level at which they add up to k."""
    steps, found = responses[watched], np.zeros(len(opened))
    aims = reduced_costs[watched] + opened[watched] / steps
    level = _level(aims, 1 / steps, np.ones(len(aims)), k, 0.0, float(aims.max()), 48)
    found[watched] = np.clip((aims - level) * steps, 0, 1)
    return found


def _levelled(multipliers: Floats, moves: Floats, weights: Floats, z: float) -> Floats:
    """The z largest multipliers earn nothing, so all are cut at the level where z units of weight lose a whole move."""
    high = float(multipliers.max())
    low = max(0.0, high - 2 * float(moves.max()))
    near = np.flatnonzero(multipliers >= low)
    return np.minimum(multipliers, _level(multipliers[near], moves[near], weights[near], z, low, high, 16))


@kernel
def _level(
    heights: Floats, spans: Floats, weights: Floats, wanted: float, low: float, high: float, steps: int
) -> float:
    """By bisection, the level at which Σ w · clip((height − level) / span, 0, 1) is as `wanted`."""
    for _ in range(steps):
        level, above = (low + high) / 2, 0.0
        for i in range(len(heights)):
            above += weights[i] * min(1.0, max(0.0, (heights[i] - level) / spans[i]))
        low, high = (level, high) if above > wanted else (low, level)
    return high


@kernel
def _reduced_costs(
    starts: Ints,
    served: Array,
    costs: Array,
    among: Ints,
    multipliers: Array,
    units: Array,
    out: Floats,
    masses: Floats,
) -> None:
    """A candidate's mass is how fast its reduced cost grows with the multipliers."""
    for j in among:
        total: Any = 0.0
        mass: Any = 0.0
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            i = np.uint32(served[at])
            gain = multipliers[i] - costs[at]
            unit = units[i] * (gain > 0)
            total, mass = total + unit * gain, mass + unit
        out[j], masses[j] = total, mass


@kernel
def _serve(
    starts: Ints, served: Array, costs: Array, among: Ints, multipliers: Array, opened: Floats, out: Floats
) -> None:
    for j in among:
        share = opened[j]
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            i = np.uint32(served[at])
            out[i] -= share if costs[at] < multipliers[i] else 0.0
