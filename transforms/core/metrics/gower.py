"""Gower distance: the mean over fields of |a − b| / range for a number, and of 0 or 1 for a category."""

from transforms.core.metrics.coordinatewise import summed_differences
from transforms.core.metrics.records import RecordMetric
from transforms.core.points import Array, Floats


class Gower(RecordMetric):
    """The run scales numbers by their range. Codes of categories are at least 1 apart, so one cap serves both."""

    name = "gower"

    def __init__(self, weights: tuple[float, ...] = ()) -> None:
        self.leading_weights = weights

    def pairwise(self, a: Array, b: Array) -> Floats:
        weights = self.column_weights(a.shape[1])
        return summed_differences(a, b, 1.0, weights) / weights.sum()
