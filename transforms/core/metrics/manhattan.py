"""Manhattan distance: Σ |a − b|."""

from transforms.core.metrics.base import VectorMetric
from transforms.core.metrics.coordinatewise import summed_differences
from transforms.core.points import Array, Floats


class Manhattan(VectorMetric):
    name = "manhattan"

    def pairwise(self, a: Array, b: Array) -> Floats:
        return summed_differences(a, b)
