"""The pull of points on their centers: the sums from which means follow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel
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
    def of(cls, points: Array, weights: Floats, owner: Ints, centers: Array) -> Pull:
        pull = cls(np.zeros(len(centers)), np.zeros(centers.shape))
        _add_offsets(points, weights, owner, np.asarray(centers, np.float64), pull.weights, pull.offsets)
        return pull

    @classmethod
    def merge(cls, parts: Sequence[Pull]) -> Pull:
        return cls(np.sum([part.weights for part in parts], axis=0), np.sum([part.offsets for part in parts], axis=0))

    @property
    def shifts(self) -> Floats:
        """From each center to its points' mean."""
        return self.offsets / np.where(self.weights > 0, self.weights, 1)[:, None]

    @property
    def gain(self) -> float:
        """By how much moving to the means lowers the cost, before any point changes cluster."""
        return float((self.shifts * self.offsets).sum())


@dataclass(frozen=True)
class CellPulls:
    """The pull on some of the coreset's cells. For wide points, all cells' would rival the partition in size."""

    cells: Ints
    pull: Pull

    @classmethod
    def sample(cls, pull: Pull, share: float, rng: np.random.Generator) -> CellPulls:
        """Of a partition that is that `share` of the input."""
        cells, (count, width) = np.flatnonzero(pull.weights), pull.offsets.shape
        most = max(_PULL_VALUES // width, math.ceil(_HEARD * count * share), 1)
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


@kernel
def _add_offsets(points: Array, weights: Floats, owner: Ints, centers: Floats, totals: Floats, offsets: Floats) -> None:
    for i in range(len(points)):
        weight, center = weights[i], owner[i]
        totals[center] += weight
        for axis in range(points.shape[1]):
            offsets[center, axis] += weight * (points[i, axis] - centers[center, axis])
