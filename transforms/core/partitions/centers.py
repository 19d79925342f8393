"""A set of centers."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transforms.core.points import Ints, Points, WeightedPoints


@dataclass(frozen=True)
class Centers:
    """Input points with their keys, or free means with none. A center that is an earlier model's has the key −1."""

    points: Points
    keys: Ints | None = None
    #: Where the rows had gaps, the key of the row that each value of each center is from.
    imputed_from: Ints | None = None

    @classmethod
    def among(cls, points: WeightedPoints, chosen: Ints) -> Centers:
        """The chosen points, once each and in input order, which is how clusters are numbered."""
        keys, first = np.unique(points.keys[chosen], return_index=True)
        return cls(points.points[chosen[first]], keys)

    def take(self, order: Ints) -> Centers:
        return Centers(*(None if part is None else part[order] for part in (self.points, self.keys, self.imputed_from)))

    def __len__(self) -> int:
        return len(self.points)

    def as_points(self) -> WeightedPoints:
        assert self.keys is not None, "means are not input points"
        return WeightedPoints(self.points, np.ones(len(self)), self.keys)

    @cached_property
    def name(self) -> bytes:
        """Equal for equal centers."""
        named = self.points if self.keys is None else self.keys
        return hashlib.sha1(named.tobytes(), usedforsecurity=False).digest()
