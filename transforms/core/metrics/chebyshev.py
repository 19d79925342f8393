"""Chebyshev distance: max |a − b|."""

from transforms.core.metrics.base import VectorMetric
from transforms.core.metrics.coordinatewise import largest_differences
from transforms.core.points import Floats, Points


class Chebyshev(VectorMetric):
    name = "chebyshev"

    def pairwise(self, a: Points, b: Points) -> Floats:
        return largest_differences(a, b)
