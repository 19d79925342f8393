"""Chebyshev distance: max |a − b|."""

from transforms.core.metrics.base import VectorMetric
from transforms.core.metrics.coordinatewise import largest_differences
from transforms.core.points import Array, Floats


class Chebyshev(VectorMetric):
    name = "chebyshev"

    def pairwise(self, a: Array, b: Array) -> Floats:
        return largest_differences(a, b)
