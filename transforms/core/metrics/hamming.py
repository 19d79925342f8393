"""Hamming distance: the share of positions that differ, as in scipy."""

import numpy as np

from transforms.core.metrics.base import same_width
from transforms.core.metrics.records import RecordMetric
from transforms.core.points import Array, Floats
from transforms.core.runtime.jit import kernel


class Hamming(RecordMetric):
    """Compares rows of numbers or categories, or strings of one length."""

    name = "hamming"

    def pairwise(self, a: Array, b: Array) -> Floats:
        same_width(a, b)
        out = np.empty((len(a), len(b)))
        _differing(a, b, out)
        return out


@kernel
def _differing(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(len(a)):
        for j in range(len(b)):
            count = 0
            for axis in range(a.shape[1]):
                count += a[i, axis] != b[j, axis]
            out[i, j] = count / a.shape[1]
