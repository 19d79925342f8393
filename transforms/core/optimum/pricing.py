"""The reduced cost ρ_j = Σ_i w_i · max(0, λ_i − c_ij) of each candidate j, and the lower bound that follows from it.

docs/algorithm.md has the proof. Only this file has to be right for the bound to be true: any λ ≥ 0 will do.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from transforms.core.metrics.base import Metric
from transforms.core.points import Floats, Ints, Points, members, take, tiles
from transforms.core.runtime.jit import kernel
from transforms.core.trimming import trimmed_cost

#: A distance is taken to be this share less than computed, and less again by the metric's `rounding`.
_DOUBT = 4e-6
#: The same for sums, of up to a million terms that are not negative.
_SUM_DOUBT = 1e-9
#: Candidates are priced in cells of neighbours, of about √n / 2 within these bounds.
_SMALLEST_CELL, _LARGEST_CELL = 16, 256
#: A tile of distances stays in the processor's cache.
_TILE_PAIRS = 1 << 17


@dataclass(frozen=True)
class Cell:
    """Candidates within `radius` of the first. It is infinite where the triangle inequality cannot be relied on."""

    rows: Ints
    radius: float


@dataclass(frozen=True)
class Relaxation:
    """The distinct points, to be served and as candidates."""

    points: Points
    weights: Floats
    metric: Metric
    power: int

    def cells(self, rows: Ints) -> list[Cell]:
        size = int(np.clip(len(rows) ** 0.5 / 2, _SMALLEST_CELL, _LARGEST_CELL))
        # A function of the user's was only tried on a sample.
        if not self.metric.triangle or self.metric.kind == "any" or not len(rows):
            return [Cell(rows[tile], np.inf) for tile in tiles(len(rows), size)]
        pivots = rows[np.random.default_rng(0).permutation(len(rows))[: len(rows) // size + 1]]
        labels, distance = self.metric.nearest(take(self.points, rows), take(self.points, pivots))
        groups = [group[np.argsort(distance[group], kind="stable")] for group in members(labels, len(pivots))]
        firsts = [(group, take(self.points, rows[group[:1]])) for group in groups if len(group)]
        return [
            Cell(rows[group], float(self.metric.pairwise(first, take(self.points, rows[group])).max()))
            for group, first in firsts
        ]

    def near(self, cell: Cell, limits: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Tiles of points, with their distances from the cell's rows. Every point left out costs its limit or more."""
        candidates, reached = take(self.points, cell.rows), np.flatnonzero(limits > 0)
        if cell.radius < np.inf:
            apart = self.metric.least_pairwise(candidates[:1], self.points)[0]
            reach = (limits ** (1 / self.power) + cell.radius + self.metric.rounding) * (1 + 4 * _DOUBT)
            reached = np.flatnonzero((apart < reach) & (limits > 0))
        for tile in tiles(len(reached), max(256, _TILE_PAIRS // len(cell.rows))):
            yield reached[tile], self.metric.least_pairwise(candidates, take(self.points, reached[tile]))

    def reduced_costs(self, cell: Cell, multipliers: Floats) -> tuple[Floats, int]:
        """Never below the true ones. Also returns how many pairs were measured."""
        reduced_costs, pairs = np.zeros(len(cell.rows)), 0
        for reached, distances in self.near(cell, multipliers):
            served = multipliers[reached], self.weights[reached]
            _add_reduced_costs(distances, *served, self.power, self.metric.rounding, reduced_costs)
            pairs += distances.size
        return reduced_costs, pairs


def lower_bound(multipliers: Floats, weights: Floats, z: float, largest_reduced_costs: Floats) -> float:
    """`largest_reduced_costs` are the k largest of all candidates."""
    paid, reduced_cost = trimmed_cost(multipliers, weights, z), float(largest_reduced_costs.sum())
    slivers = _SUM_DOUBT * z * float(multipliers.max())
    return max(0.0, paid * (1 - _SUM_DOUBT) - reduced_cost * (1 + _SUM_DOUBT) - slivers)


@kernel
def _add_reduced_costs(
    distances: Floats, multipliers: Floats, weights: Floats, power: int, rounding: float, out: Floats
) -> None:
    for j in range(len(distances)):
        row, total = distances[j], 0.0
        for i in range(len(row)):
            distance = max(0.0, row[i] * (1 - _DOUBT) - rounding)
            gain = multipliers[i] - (distance * distance if power == 2 else distance)
            total += weights[i] * (gain if gain > 0 else 0.0)
        out[j] += total
