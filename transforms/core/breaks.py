"""z="auto": finds the break in the distances beyond which points stand apart from the clusters.

A *ring* holds the points between one distance and a slightly larger one. Its width follows the spread of the ordinary
distances, which is narrow in many dimensions. A break is a ring that is empty, or far emptier than rings on both sides.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from transforms.core.points import Floats, sums_by
from transforms.core.trimming import MOST_AUTO

#: The break is sought a little further in than the most that is left out, since a coreset's weights are estimates.
SOUGHT = 0.25
#: Without a break, this share at most: the points more than this many interquartile ranges beyond the third quartile
#: (Tukey's outer fence), and more than this many times as far as the widest cluster's median.
_CAUTIOUS, _FENCE, _BEYOND_WIDEST = 0.01, 3, 3
#: A ring's outer radius over its inner is the third quartile over the median, within these bounds.
_THINNEST, _THICKEST = 1.02, 1.3
#: Distances that come in steps, as edits do, have empty rings everywhere. A ring spans this many of those steps.
_STEPS = 1.5
#: A distance that this share of the weight has exactly, and more than one row, is one of those steps.
_COMMON = 0.04
#: The rings on both sides of a valley hold this many times as much, and more by this many standard deviations.
_DEPTH, _DEVIATIONS = 3, 4


@dataclass(frozen=True)
class Break:
    z: float
    clear: bool
    #: The points further than this are left out.
    distance: float
    bounds: Bounds

    def described(self) -> dict[str, Any]:
        """The summary's `auto_z` entry."""
        if self.distance == self.bounds.farthest:
            rule = f"the rows so far out that a handful of them would take a center, up to {MOST_AUTO:.0%}"
        elif self.clear:
            rule = f"the rows beyond the first break in the distances, up to {MOST_AUTO:.0%}"
        else:
            rule = f"the rows far beyond the third quartile of the distances, up to {_CAUTIOUS:.0%}"
        return {"clear_break": self.clear, "distance": self.distance, "rule": rule}


@dataclass(frozen=True)
class Bounds:
    """What the clusters say of where the outliers can begin."""

    #: Of the distances in the widest cluster. No break lies within its median, or it would be taken for outliers.
    median: float
    third_quartile: float
    #: The rows for each distinct one, where that is known. Copies are no further evidence of a valley.
    copies: float = 1.0
    #: Rows beyond this are outliers, break or no break.
    farthest: float = np.inf
    #: And rows within this are not.
    nearest: float = 0.0

    def find_break(self, distance: Floats, weights: Floats, counts: Floats, whole: bool) -> Break:
        """Each distance stands for `counts` points of that total weight. With `whole` weights, z is whole too."""
        distance, into = np.unique(distance, return_inverse=True)
        weights, counts = sums_by(into, weights, len(distance)), sums_by(into, counts, len(distance))
        running = np.cumsum(weights)
        first, middle, third = np.searchsorted(running, running[-1] * np.array([0.25, 0.5, 1 - SOUGHT]))
        ordinary = distance[max(0, first - 1) : max(third, 1) + 1]
        common = distance[(weights >= _COMMON * running[-1]) & (counts > 1)]
        step = max(_largest_step(ordinary, first <= 1), common_step := _largest_step(common, 0 in common))
        # Quartiles that are one step apart show the steps, and not a spread.
        quartiles = (distance[middle], distance[third]), (self.median, self.third_quartile)
        spread = max((high - common_step) / (median or np.inf) for median, high in quartiles)
        ratio = float(np.clip(spread, _THINNEST, _THICKEST))
        ends = np.searchsorted(distance, np.maximum(distance * ratio, distance + _STEPS * step), side="right")
        counted = np.cumsum(counts := counts / self.copies)
        inside = counted[ends - 1] - counted
        rings = inside + counts
        beyond = np.append(np.maximum.accumulate(rings[::-1])[::-1], 0)[ends]
        peaks = np.minimum(np.maximum.accumulate(rings), beyond)
        reach = np.maximum(distance * ratio**2, distance + _STEPS * step + common_step)
        empty = np.append(distance[1:] > reach[:-1], False)
        breaks = empty | ((peaks > 0) & (peaks >= _DEPTH * inside + _DEVIATIONS * np.sqrt(peaks)))
        breaks &= (np.arange(len(distance)) >= third) & (
            np.append(distance[1:], np.inf) > max(self.median, self.nearest)
        )
        if clear := bool(breaks.any()):
            start = int(breaks.argmax())
            cut = start + int(inside[start : start + int(breaks[start:].argmin())].argmin())
            edge = float(distance[cut] + distance[max(ends[cut] - 1, cut + 1)]) / 2
        else:
            fence = distance[third] + _FENCE * (distance[third] - distance[first])
            edge = float(max(fence, _BEYOND_WIDEST * self.median))
        edge = max(edge, self.nearest)
        z = min(float(weights[distance > edge].sum()), running[-1] * (MOST_AUTO if clear else _CAUTIOUS))
        z = max(z, min(float(weights[distance > self.farthest].sum()), running[-1] * MOST_AUTO))
        return Break(float(math.floor(z + 1e-6)) if whole else float(z), clear, min(edge, self.farthest), self)


def _largest_step(distances: Floats, from_least: bool) -> float:
    """That from the least distance of all counts only if it is alone: a center may be far from its nearest row."""
    steps = np.diff(distances)
    return float(steps[int(len(steps) > 1 and from_least) :].max(initial=0))
