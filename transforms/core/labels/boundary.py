"""Finds exactly the z farthest points without gathering them: radix selection on the bits of their distances.

A `Histogram` fixes the threshold's leading bits. If its bin holds many points, one pass fixes 22 more. A last pass
lists the distinct distances that are left, partition by partition. Of points tied at the threshold, later rows go
first.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transforms.core.points import Array, Floats, Ints, sums_by
from transforms.core.refine.histogram import COARSE, Histogram, bits_of
from transforms.core.trimming import kept_weights, trim_end

#: A bin with at most this many points is listed at once.
LISTED = 1 << 16
_FINE = 21
#: The passes that may follow the histogram.
PASSES = 2


@dataclass(frozen=True)
class Boundary:
    """The threshold's bits start with `prefix`, and `left` is still to be trimmed from the points that share it.

    Once no bits are `unknown`, `left` is to be trimmed from the ties in `partition`. Ties in later ones all go.
    """

    prefix: int
    unknown: int
    left: float
    crowded: bool = False
    partition: int = -1

    @classmethod
    def of(cls, histogram: Histogram, z: float) -> Boundary:
        if z == 0:
            return cls(int(bits_of(np.array([np.inf]))[0]), 0, 0.0)
        at, left = trim_end(histogram.weights, z)
        return cls(int(histogram.bins[at]), COARSE, left, crowded=bool(histogram.counts[at] > LISTED))

    @property
    def exact(self) -> bool:
        return self.unknown == 0

    def look(self, distance: Floats, weights: Floats, partition: int) -> Shortlist:
        bits = bits_of(distance)
        inside = np.flatnonzero((bits >> self.unknown == self.prefix) & (weights > 0))
        shift, owner = (_FINE, 0) if self.crowded else (0, partition)
        prefixes, into = np.unique(bits[inside] >> shift, return_inverse=True)
        return Shortlist(prefixes, np.full(len(prefixes), owner), sums_by(into, weights[inside], len(prefixes)))

    def narrowed(self, found: Shortlist) -> Boundary:
        at, left = trim_end(found.weights, self.left)
        return Boundary(
            int(found.prefixes[at]), _FINE if self.crowded else 0, left, partition=int(found.partitions[at])
        )

    def apply(self, distance: Floats, weights: Floats, partition: int) -> tuple[Array, Floats]:
        """Which points are outliers, and the weight that each point keeps. A point trimmed in part is no outlier."""
        bits = bits_of(distance)
        outlier = bits >= self.prefix if partition > self.partition else bits > self.prefix
        kept = np.where(outlier, 0.0, weights)
        if partition == self.partition:
            ties = np.flatnonzero(bits == self.prefix)
            kept[ties] = kept_weights(distance[ties], weights[ties], self.left)
            outlier[ties] = (kept[ties] == 0) & (weights[ties] > 0)
        return outlier, kept


@dataclass(frozen=True)
class Shortlist:
    """The weight at each longer prefix, in order of prefix and then of partition."""

    prefixes: Ints
    partitions: Ints
    weights: Floats

    @classmethod
    def merge(cls, parts: Sequence[Shortlist]) -> Shortlist:
        pairs = np.concatenate([np.column_stack([part.prefixes, part.partitions]) for part in parts])
        distinct, into = np.unique(pairs, axis=0, return_inverse=True)
        weights = sums_by(into.ravel(), np.concatenate([part.weights for part in parts]), len(distinct))
        return cls(distinct[:, 0], distinct[:, 1], weights)
