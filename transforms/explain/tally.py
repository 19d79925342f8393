"""Exact weighted means for each cluster, of numbers and of the shares of categories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.points import Array, Floats, Ints, as_floats, sums_by
from transforms.core.present import sums_of_present
from transforms.core.runtime.jit import kernel
from transforms.core.runtime.simd import add_offset


@dataclass(frozen=True)
class Tally:
    """Sums over some rows, with a column for each quantity. They are taken from `shift`, so that squares stay exact."""

    shift: Floats
    #: With a row for each cluster: Σ w (x − shift), and Σ w over the rows that have a value.
    sums: Floats
    weights: Floats
    #: Σ w (x − shift)² over all clusters.
    squares: Floats

    @classmethod
    def of_numbers(cls, values: Array, cluster: Ints, weights: Floats, k: int) -> Tally:
        """`values` has NaN for a missing one. A row that does not count has the weight 0."""
        values = as_floats(values)
        first = values[np.flatnonzero(weights[:1000])[:1]].sum(axis=0, dtype=np.float64)
        shift, shape = np.where(np.isfinite(first), first, 0), (k, len(first))
        tally = cls(shift, np.zeros(shape), np.zeros(shape), np.zeros(len(first)))
        _add_up(values, cluster, weights, shift[None], tally.sums, totals := np.zeros(k), tally.squares[None])
        if np.isfinite(tally.squares).all():
            tally.weights[:] = totals[:, None]
            return tally
        totals, sums, squares = sums_of_present(values, weights, np.maximum(cluster, 0), np.tile(shift, (k, 1)))
        return cls(shift, sums, totals, squares.sum(axis=0))

    @classmethod
    def of_shares(cls, rows: Ints, columns: Ints, width: int, cluster: Ints, weights: Floats, k: int) -> Tally:
        """Of quantities that are 1 at those distinct (row, column) pairs, and otherwise 0."""
        cluster = np.maximum(cluster, 0)
        sums = sums_by(cluster[rows] * width + columns, weights[rows], k * width).reshape(k, width)
        return cls(np.zeros(width), sums, sums_by(cluster, weights, k)[:, None].repeat(width, axis=1), sums.sum(axis=0))

    @classmethod
    def side_by_side(cls, parts: Sequence[Tally], k: int) -> Tally:
        nothing = cls(np.zeros(0), np.zeros((k, 0)), np.zeros((k, 0)), np.zeros(0))
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in (nothing, *parts)), strict=True)))

    @classmethod
    def merge(cls, parts: Sequence[Tally]) -> Tally:
        shift = max(parts, key=lambda part: part.weights.sum()).shift
        sums, weights, squares = (np.zeros_like(each) for each in (parts[0].sums, parts[0].weights, shift))
        with np.errstate(over="ignore", invalid="ignore"):
            for part in parts:
                moved = part.shift - shift
                squares += part.squares + moved * (2 * part.sums.sum(axis=0) + moved * part.weights.sum(axis=0))
                sums += part.sums + moved * part.weights
                weights += part.weights
        return cls(shift, sums, weights, squares)

    def means(self) -> tuple[Floats, Floats, Floats]:
        """Each cluster's means, the overall means, and how many overall standard deviations lie between the two."""
        with np.errstate(all="ignore"):
            total = self.weights.sum(axis=0)
            each, overall = self.sums / self.weights, self.sums.sum(axis=0) / total
            variance = self.squares / total - overall**2
            apart = np.abs(each - overall) / np.sqrt(np.where(variance > 1e-12 * overall**2, variance, np.inf))
            return each + self.shift, overall + self.shift, np.nan_to_num(apart, posinf=0)


@kernel
def _add_up(
    values: Array, cluster: Ints, weights: Floats, shift: Floats, sums: Floats, totals: Floats, squares: Floats
) -> None:
    for i in range(len(values)):
        if weights[i] > 0:
            own = max(cluster[i], 0)
            totals[own] += weights[i]
            add_offset(values, i, shift, 0, weights[i], sums, own, squares)
