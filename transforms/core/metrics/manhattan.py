"""Manhattan distance: Σ |a − b|."""

from transforms.core.metrics.base import VectorMetric
from transforms.core.metrics.coordinatewise import summed_differences
from transforms.core.points import Floats, Points


class Manhattan(VectorMetric):
    name = "manhattan"

    def pairwise(self, a: Points, b: Points) -> Floats:
        return summed_differences(a, b)
