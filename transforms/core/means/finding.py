"""The whole search for k means."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from transforms.core.means.hartigan import Clusters, sweeps
from transforms.core.means.merging import merged
from transforms.core.means.relocating import Splits, among_outliers
from transforms.core.means.splitting import split
from transforms.core.means.vectors import Vectors
from transforms.core.points import Floats
from transforms.core.trimming import Trim

#: How many cells there are for each center, before they are merged.
CELLS_PER_CENTER = 2
#: Sweeps may read about this many values in all, within these numbers of sweeps.
_VALUES, _FEWEST_SWEEPS, _MOST_SWEEPS = 1e8, 2, 30
#: A sweep that gains less than this share of the cost is the last.
_GAIN = 2e-4
#: With fewer means than this, luck does not even out. A small input then gets a few starts, of this many values in all.
_FEW_MEANS, _MOST_STARTS, _VALUES_FOR_STARTS = 100, 4, 4e6
#: Centers are relocated at most this many times, and only while that gains this share of the cost.
_RELOCATIONS, _RELOCATION_GAIN = 12, 2e-3
#: Up to this many coordinate pairs, a relocation takes so little time that it is tried whatever it promises.
_SMALL = 1e9
#: Then it is also tried until it has failed this many times, each time with this share of the centers that it last added.
_SETBACKS, _SHRINK = 2, 0.3


@dataclass(frozen=True)
class MeansFinder:
    points: Vectors
    k: int
    trim: Trim
    #: Multiplies the sweeps and the relocations.
    effort: int = 1

    def best_of_a_few(self, rng: np.random.Generator) -> Clusters:
        """From as many fresh starts as take little time."""
        starts = int(
            np.clip(_VALUES_FOR_STARTS * self.effort / self.points.size(self.k), 1, _MOST_STARTS * self.effort)
        )
        starts = starts if self.k < _FEW_MEANS else 1
        return min((self.find(None, own) for own in rng.spawn(starts)), key=lambda each: each.cost)

    def find(self, start: Floats | None, rng: np.random.Generator) -> Clusters:
        """k means, unless there are fewer distinct points. `start` may have any number of means."""
        cells = split(self.points, CELLS_PER_CENTER * self.k, self.trim, rng) if start is None else start
        found = self._filled(self._settled(cells), rng)
        small = self.points.size(self.k) * self.k <= _SMALL * self.effort
        setbacks, share = 0, 1.0
        for _ in range(self.effort * _RELOCATIONS):
            splits, enough = Splits.of(self.points, found, self.k, rng), _RELOCATION_GAIN / self.effort * found.cost
            seeds = among_outliers(self.points, found, self.k, rng)
            # What the outliers hold cannot be told without trying.
            if not (found.cost and (small or len(seeds) or splits.promise(found) > enough)):
                break
            grown = np.vstack([splits.applied(found.means, math.ceil(share * len(splits.gains))), seeds])
            before, found = found, min(found, self._filled(self._settled(grown), rng), key=lambda each: each.cost)
            if before.cost - found.cost < enough:
                setbacks, share = setbacks + 1, share * _SHRINK
                if setbacks >= (_SETBACKS if small else 1):
                    break
        return found

    def _settled(self, means: Floats) -> Clusters:
        """At most k of the means, merged if there are more, after Hartigan's sweeps."""
        most = self.effort * int(np.clip(_VALUES / max(self.points.size(self.k), 1), _FEWEST_SWEEPS, _MOST_SWEEPS))
        gain = _GAIN / self.effort
        if len(means) > self.k:
            cells = sweeps(self.points, means, self.trim, max(1, most // 6), gain)
            means = merged(cells, self.points.weights, self.k, self.trim)
        return sweeps(self.points, means, self.trim, most, gain)

    def _filled(self, found: Clusters, rng: np.random.Generator) -> Clusters:
        """With more means while there are fewer than k, and a point that is not one."""
        while lacking := self.k - len(found):
            cut = Splits.of(self.points, found, self.k, rng).applied(found.means, lacking)
            grown = np.vstack([cut, among_outliers(self.points, found, self.k, rng)])[: self.k]
            if len(grown) == len(found) or len(following := self._settled(grown)) <= len(found):
                break
            found = following
        return found
