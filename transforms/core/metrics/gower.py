"""Gower distance: the mean over fields of |a − b| / range for a number, and of 0 or 1 for a category."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from transforms.core.metrics.records import RecordMetric
from transforms.core.metrics.base import Kind, Metric, finite
from transforms.core.metrics.coordinatewise import summed_gaps
from transforms.core.points import Array, Floats, Points


class Gower(RecordMetric):
    """The run scales numbers by their range. Codes of categories are at least 1 apart, so one cap serves both."""

    name = "gower"

    def pairwise(self, a: Points, b: Points) -> Floats:
        return summed_gaps(a, b, cap=1.0) / a.shape[1]
