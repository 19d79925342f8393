"""Distances. A new metric is one file and one entry in `METRICS`.

In: blocks of points. Out: their distances, or each point's nearest. It imports `points`, `runtime` and `errors`.
"""

from collections.abc import Callable
from typing import Any

from transforms.core.errors import InputError, unknown
from transforms.core.metrics.base import Metric
from transforms.core.metrics.chebyshev import Chebyshev
from transforms.core.metrics.cosine import Cosine
from transforms.core.metrics.custom import Custom
from transforms.core.metrics.euclidean import Euclidean
from transforms.core.metrics.gower import Gower
from transforms.core.metrics.hamming import Hamming
from transforms.core.metrics.haversine import Haversine
from transforms.core.metrics.jaccard import Jaccard
from transforms.core.metrics.levenshtein import Levenshtein
from transforms.core.metrics.manhattan import Manhattan
from transforms.core.runtime.importing import import_named

METRICS: dict[str, Metric] = {
    metric.name: metric
    for metric in (
        Euclidean(),
        Manhattan(),
        Chebyshev(),
        Cosine(),
        Haversine(),
        Hamming(),
        Jaccard(),
        Levenshtein(),
        Gower(),
    )
}


def resolve_metric(metric: str | Metric | Callable[[Any, Any], Any]) -> Metric:
    if isinstance(metric, Metric):
        return metric
    if callable(metric):
        return Custom(metric)
    if metric in METRICS:
        return METRICS[metric]
    if metric == "precomputed":
        raise InputError("A precomputed metric needs its matrix: pass metric=Precomputed(matrix_or_path).")
    if isinstance(metric, str) and ":" in metric:
        return Custom(import_named(metric), metric)
    raise unknown("metric", metric, [*METRICS, "precomputed"], ", or module:function, or file.py:function")
