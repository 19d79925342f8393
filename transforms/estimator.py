"""A scikit-learn estimator over the same core, for data in memory. It needs the `sklearn` extra, and no Beam."""

from __future__ import annotations

import numbers
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from transforms.core import local
from transforms.core.errors import InputError
from transforms.core.metrics import resolve_metric
from transforms.core.metrics.base import Metric
from transforms.core.metrics.precomputed import Precomputed
from transforms.core.model import label_nearest, prepared
from transforms.core.partitions.rows import Rows
from transforms.core.plan import POWERS, Plan
from transforms.core.points import Array, Floats, Ints, objects, split_keys
from transforms.core.runtime import cache
from transforms.core.trimming import trimmed_cost

__all__ = ["KMeansOutliers"]


class KMeansOutliers(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """k-means that leaves out the farthest points, in any metric.

    Parameters:
        n_clusters: The number of centers.
        n_outliers: The weight to leave out: a number, or a percentage such as "1%".
        metric: As for `Plan`, or "precomputed". `X` is then square in `fit`, and later has as many columns.
        random_state: A seed, a `RandomState`, or None for numpy's global one.

    The other parameters are `Plan`'s.

    Attributes:
        labels_: (n_samples,): each row's cluster, or −1 for an outlier.
        cluster_centers_: (n_clusters, n_features), or (n_clusters,) where points are strings, sets or other objects.
        medoid_indices_: (n_clusters,): the centers' rows in `X`. None with centers="means".
        inertia_: The cost, without the outliers.
        threshold_: The largest distance that was kept. `predict` gives −1 beyond it.
        model_: The `Model`, which `LabelPoints` takes.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        n_outliers: float | str = 0,
        metric: str | Callable[[Any, Any], Any] = "euclidean",
        objective: str = "kmeans",
        centers: str = "points",
        scale: str = "none",
        coreset_size: int | None = None,
        solver: str | Callable[..., Any] = "local_search",
        refine_rounds: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_outliers = n_outliers
        self.metric = metric
        self.objective = objective
        self.centers = centers
        self.scale = scale
        self.coreset_size = coreset_size
        self.solver = solver
        self.refine_rounds = refine_rounds
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> KMeansOutliers:
        if self.metric == "precomputed":
            metric: Metric = Precomputed(matrix := validate_data(self, X))
            values: Array = np.arange(len(matrix))
        else:
            metric = resolve_metric(self.metric)
            values = self._values(X, metric, reset=True)
        plan, run = self._plan(metric), uuid.uuid4().hex
        if len(values) < plan.largest_k:
            raise InputError(f"n_samples={len(values)} is below n_clusters={self.n_clusters}. Lower n_clusters.")
        try:
            partitions = local.partitions_of(Rows(values, _weights(sample_weight, len(values))), plan, run)
            fitted, labelled = local.fit(partitions, plan)
        finally:
            cache.forget(run)
        solution, model = fitted.solution, fitted.model
        self.inertia_, self.threshold_ = fitted.summary["cost"], model.threshold
        self._share, self._n_features_out = solution.z / solution.census.weight, len(solution.centers)
        self.labels_, self.medoid_indices_ = np.concatenate([labels.cluster for labels in labelled]), None
        self.model_, order = model, np.arange(len(model.centers))
        if metric.kind == "vector":  # Numbered by their coordinates, clusters do not depend on the order of the rows.
            order = np.lexsort(np.array(model.centers).T[::-1])
            self.model_ = replace(model, centers=tuple(model.centers[cluster] for cluster in order))
            self.labels_ = np.where(self.labels_ < 0, -1, self._nearest(X)[0])
        if solution.centers.keys is not None:
            partition, position = split_keys(solution.centers.keys[order])
            self.medoid_indices_ = np.cumsum([0, *(len(labels.cluster) for labels in labelled)])[partition] + position
        self.cluster_centers_ = objects(self.model_.centers)
        if metric.kind in ("vector", "record") or isinstance(values[0], np.ndarray):
            self.cluster_centers_ = np.array(self.model_.centers, object if metric.kind == "record" else None)
        return self

    def predict(self, X: Any) -> Ints:
        """Each row's cluster, or −1 beyond `threshold_`."""
        found = self._nearest(X)
        return label_nearest(self.model_, *found)[0]

    def transform(self, X: Any) -> Floats:
        """Each row's distance to each center, with shape (n_samples, n_clusters)."""
        check_is_fitted(self)
        if self.metric == "precomputed":
            return np.asarray(validate_data(self, X, reset=False)[:, self.medoid_indices_], np.float64)
        return self.model_._metric.pairwise(self._points(X), self.model_._points)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the cost of `X`, with the same share of its weight left out as in `fit`."""
        costs = self._nearest(X)[1] ** POWERS[self.model_.objective]
        weights = _weights(sample_weight, len(costs))
        return -trimmed_cost(costs, weights, self._share * weights.sum())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.metric == "precomputed"
        return tags

    def _plan(self, metric: Metric) -> Plan:
        state = self.random_state
        seed = state if isinstance(state, numbers.Integral) else check_random_state(state).randint(2**31)
        shared = {name: value for name, value in self.get_params(False).items() if name in Plan.__dataclass_fields__}
        return Plan(**{**shared, "k": self.n_clusters, "z": self.n_outliers, "metric": metric, "seed": seed})

    def _values(self, X: Any, metric: Metric, reset: bool) -> Array:
        if metric.kind == "vector":
            return np.asarray(validate_data(self, X, dtype=[np.float64, np.float32], order="C", reset=reset))
        if not hasattr(X, "shape") or len(X.shape) == 1:
            return metric.stack(list(X))
        validate_data(self, X, skip_check_array=True, reset=reset)
        table = np.asarray(X, object)
        if table.shape[1] == 1 and not isinstance(table[0, 0], numbers.Real):
            return metric.stack(table.tolist() if metric.name == "gower" else table[:, 0].tolist())
        if metric.kind == "set":  # A binary matrix.
            return metric.stack([np.flatnonzero(row).tolist() for row in check_array(X)])
        return metric.stack(list(np.asarray(X)) if metric.kind == "any" else table.tolist())

    def _points(self, X: Any) -> Any:
        return prepared(self.model_, self._values(X, self.model_._metric, reset=False))

    def _nearest(self, X: Any) -> tuple[Ints, Floats]:
        check_is_fitted(self)
        if self.metric == "precomputed":
            distances = self.transform(X)
            return np.asarray(distances).argmin(axis=1), np.asarray(distances).min(axis=1)
        return self.model_._metric.nearest(self._points(X), self.model_._points)


def _weights(given: Any, n: int) -> Floats:
    if given is None:
        return np.ones(n)
    weights: Floats = np.asarray(given, np.float64)
    weights = np.full(n, weights) if weights.ndim == 0 else weights
    if weights.shape != (n,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"sample_weight needs one finite number, 0 or more, for each of the {n} rows.")
    return weights
