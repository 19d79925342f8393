"""A set of centers."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transforms.core.points import Ints, Points, WeightedPoints


@dataclass(frozen=True)
class Centers:
    """Input points with their keys, or free means with none."""

    points: Points
    keys: Ints | None = None

    @classmethod
    def among(cls, points: WeightedPoints, chosen: Ints) -> Centers:
        """The chosen points, once each and in input order, which is how clusters are numbered."""
        keys, first = np.unique(points.keys[chosen], return_index=True)
        return cls(points.points[chosen[first]], keys)

    def __len__(self) -> int:
        return len(self.points)

    def as_points(self) -> WeightedPoints:
        assert self.keys is not None, "means are not input points"
        return WeightedPoints(self.points, np.ones(len(self)), self.keys)

    @cached_property
    def name(self) -> bytes:
        """Equal for equal centers."""
        matrix = getattr(self.points, "matrix", None)
        arrays = (
            [self.keys]
            if self.keys is not None
            else [self.points]
            if matrix is None
            else [matrix.indptr, matrix.indices, matrix.data]
        )
        return hashlib.sha1(b"".join(array.tobytes() for array in arrays), usedforsecurity=False).digest()
