"""A set of centers."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transforms.core.points import Ints, Points, WeightedPoints


@dataclass(frozen=True)
class Centers:
    """Input points with their keys, or free means with none. Center j of the initial model has the key −1 − j."""

    points: Points
    keys: Ints | None = None
    #: Where the rows lacked values, the key of the row that each value of each center is from.
    imputed_from: Ints | None = None

    @classmethod
    def among(cls, points: WeightedPoints, chosen: Ints) -> Centers:
        """The chosen points, once each and in input order, which is how clusters are numbered."""
        return cls(points.points, points.keys).chosen(chosen)

    def chosen(self, rows: Ints) -> Centers:
        """Those of these input points, as `among` gives them."""
        return self.take(rows[np.unique(self.as_points().keys[rows], return_index=True)[1]])

    @classmethod
    def initial(cls, points: Points) -> Centers:
        return cls(points, -1 - np.arange(len(points)))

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
