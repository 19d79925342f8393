"""Cosine distance as the chord √(2 − 2 cos), which is a metric where 1 − cos is not."""

import numpy as np

from transforms.core.errors import BadPoint
from transforms.core.metrics.base import finite
from transforms.core.metrics.euclidean import Euclidean
from transforms.core.points import Array, Points

ZERO_VECTOR = "a zero vector has no direction, so no cosine distance. Drop such rows, or use the euclidean metric."


class Cosine(Euclidean):
    """The chord is the Euclidean distance between unit vectors."""

    name = "cosine"

    def prepare(self, values: Array) -> Points:
        values = finite(values)
        lengths = np.sqrt(np.einsum("ij,ij->i", values, values, dtype=np.float64))
        if not lengths.all():
            raise BadPoint(int(lengths.argmin()), ZERO_VECTOR)
        return np.divide(values, lengths[:, None], out=np.empty_like(values), casting="same_kind")
