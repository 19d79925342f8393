"""The pull of points on their centers: the sums from which means follow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from transforms.core.means.layout import offsets_from
from transforms.core.points import Array, Floats, Ints, sums_by, width
from transforms.core.sampling import subsample

#: How many partitions' pulls a cell is meant to hear. A mean of more is hardly better.
_HEARD = 8
#: A partition may always send this many numbers as pulls.
_PULL_VALUES = 1 << 16


@dataclass(frozen=True)
class Pull:
    """For each center, the weight of its points and Σ w · (point − center). Offsets lose nothing to a far origin."""

    weights: Floats
    offsets: Floats

    @classmethod
    def of(cls, points: Array, weights: Floats, labels: Ints, centers: Array, gaps: bool = False) -> Pull:
        """With `gaps`, each column has a weight of its own. A point with few values pulls harder on those."""
        if gaps:
            has = ~np.isnan(points)
            weights, points = weights / has.mean(axis=1), np.where(has, points, centers[labels])
            totals = offsets_from(has.astype(np.float64), weights, labels, np.zeros(centers.shape))
            return cls(totals, offsets_from(points, weights, labels, centers))
        return cls(sums_by(labels, weights, len(centers)), offsets_from(points, weights, labels, centers))

    @classmethod
    def merge(cls, parts: Sequence[Pull]) -> Pull:
        return cls(np.sum([part.weights for part in parts], axis=0), np.sum([part.offsets for part in parts], axis=0))

    @property
    def shifts(self) -> Floats:
        """From each center to its points' mean."""
        return self.offsets / np.where(self.weights > 0, self.weights, 1).reshape(
            len(self.weights), width(self.weights)
        )

    def step(self, centers: Floats, spherical: bool) -> tuple[Floats, float]:
        """The best places for the centers, and by how much they lower the cost before any point changes cluster."""
        shifts = self.shifts
        means, gain = centers + shifts, float((shifts * self.offsets).sum())
        if not spherical:
            return means, gain
        moved = on_sphere(means, centers)
        return moved, gain - float(self.weights @ ((moved - means) ** 2).sum(axis=1))


def on_sphere(means: Any, otherwise: Any) -> Any:
    """The means at length 1. Where points cancel out there is no direction, so `otherwise` stands."""
    if not isinstance(means, np.ndarray):
        lengths = np.sqrt(means.squares)
        return means.scaled(1 / np.where(lengths > 0, lengths, 1))
    lengths = np.linalg.norm(means, axis=1, keepdims=True)
    return np.divide(means, lengths, out=np.array(otherwise, np.float64), where=lengths > 1e-12)


@dataclass(frozen=True)
class CellPulls:
    """The pull on some of the coreset's cells. For wide points, all cells' would rival the partition in size."""

    cells: Ints
    pull: Pull

    @classmethod
    def sample(cls, pull: Pull, share: float, rng: np.random.Generator) -> CellPulls:
        """Of a partition that is that `share` of the input."""
        cells, (count, columns) = np.flatnonzero(pull.weights), pull.offsets.shape
        most = max(_PULL_VALUES // columns, math.ceil(_HEARD * count * share), 1)
        cells = cells[subsample(pull.weights[cells], np.ones(len(cells)), most, rng)[0]]
        return cls(cells, Pull(pull.weights[cells], pull.offsets[cells]))

    @classmethod
    def merge(cls, parts: Sequence[CellPulls]) -> CellPulls:
        cells = np.unique(np.concatenate([part.cells for part in parts]))
        total = Pull(np.zeros(len(cells)), np.zeros((len(cells), parts[0].pull.offsets.shape[1])))
        for part in parts:
            at = np.searchsorted(cells, part.cells)
            total.weights[at] += part.pull.weights
            total.offsets[at] += part.pull.offsets
        return cls(cells, total)
