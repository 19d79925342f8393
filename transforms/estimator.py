"""A scikit-learn estimator over the same core, for data in memory. It needs the `sklearn` extra, and no Beam."""

from __future__ import annotations

import logging
import numbers
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from transforms.core import local
from transforms.core.errors import InputError, Vocabulary
from transforms.core.metrics import resolve_metric
from transforms.core.metrics.base import Metric
from transforms.core.metrics.precomputed import Precomputed, looked_up
from transforms.core.metrics.sparse import for_sparse_rows
from transforms.core.model import Labeller
from transforms.core.partitions.rows import Rows
from transforms.core.plan import POWERS, Plan
from transforms.core.points import Array, Floats, Ints, objects, split_keys
from transforms.core.runtime import cache
from transforms.core.trimming import trimmed_cost
from transforms.model import model_of, parts_of
from transforms.tables import cells, spelling
from transforms.tables.applying import rows_for
from transforms.tables.features import Features
from transforms.tables.memory import MemoryTable, is_batch, is_row, table_of, unwrapped
from transforms.tables.picking import NUMERIC
from transforms.tables.points import rows_of
from transforms.tables.roles import Selection
from transforms.tables.settling import TABLE_KEYWORDS, settle

__all__ = ["KMeansOutliers"]

_LOG = logging.getLogger(__name__)
_WORDS = Vocabulary(
    {"k": "n_clusters", "z": "n_outliers", "seed": "random_state"}, TABLE_KEYWORDS | {"keyed", "sweep_k", "gamma"}
)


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
        lower_bound_, gap_: With `certify`, what no answer costs less than, and 1 − lower_bound_ / inertia_.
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
        effort: str = "normal",
        certify: bool = False,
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
        self.effort = effort
        self.certify = certify

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> KMeansOutliers:
        with _WORDS.spoken():
            precomputed = self.metric == "precomputed"
            metric = Precomputed(X := validate_data(self, X)) if precomputed else resolve_metric(self.metric)
            metric = for_sparse_rows(metric) if issparse(X) else metric
            plan = self._plan(metric)
            data: Any = np.arange(len(X)) if precomputed else self._data(X, metric, by_name=True, reset=True)
            if (n := data.shape[0] if issparse(data) else len(data)) < plan.largest_k:
                raise InputError(f"n_samples={n} is below n_clusters={self.n_clusters}. Lower n_clusters.")
            table = table_of(data, metric)
            features = _settle(table, plan) if table else None
            values = rows_of(table.whole, features).values if table and features else metric.stack(data)
            labeller = self._fit(values, _weights(sample_weight, len(values)), plan)
        self.model_ = model_of(labeller, features if table and table.named else None)
        self.cluster_centers_ = objects(labeller.centers)
        if metric.sparse:
            self.cluster_centers_ = labeller.metric.stack(labeller.centers).to_dense(self.n_features_in_)
        elif table and features and (metric.kind == "record" or (features.width == 2 and metric.name == "haversine")):
            self.cluster_centers_ = _own_rows(table, features, self.medoid_indices_, labeller)
        elif metric.kind in ("vector", "record") or isinstance(values[0], np.ndarray):
            self.cluster_centers_ = np.array(labeller.centers, object if metric.kind == "record" else None)
        return self

    def _fit(self, values: Array, weights: Floats, plan: Plan) -> Labeller:
        run = uuid.uuid4().hex
        try:
            fitted, labelled = local.fit(local.partitions_of(Rows(values, weights), plan, run), plan)
        finally:
            cache.forget(run)
        solution, labeller = fitted.solution, fitted.model
        self.inertia_, self.threshold_ = fitted.summary["cost"], labeller.threshold
        self.lower_bound_, self.gap_ = fitted.summary.get("lower_bound"), fitted.summary.get("gap")
        self._share, self._n_features_out = solution.z / solution.census.weight, len(solution.centers)
        self.labels_ = np.concatenate([labels.cluster for labels in labelled])
        order = np.arange(len(labeller.centers))
        # Numbered by their coordinates, clusters do not depend on the rows' order.
        if plan.space.kind == "vector" and not plan.space.sparse:
            order = np.lexsort(np.array(labeller.centers).T[::-1])
            labeller = replace(labeller, centers=tuple(labeller.centers[cluster] for cluster in order))
            self.labels_ = np.where(self.labels_ < 0, -1, labeller.nearest(values)[0])
        self.medoid_indices_: Any = None
        if solution.centers.keys is not None:
            partition, position = split_keys(solution.centers.keys[order])
            self.medoid_indices_ = np.cumsum([0, *(len(labels.cluster) for labels in labelled)])[partition] + position
        return labeller

    def predict(self, X: Any) -> Ints:
        """Each row's cluster, or −1 beyond `threshold_`."""
        found = self._nearest(X)
        return parts_of(self.model_)[0].clusters(*found)

    def transform(self, X: Any) -> Floats:
        """Each row's distance to each center, with shape (n_samples, n_clusters)."""
        check_is_fitted(self)
        labeller = parts_of(self.model_)[0]
        with _WORDS.spoken():
            if self.metric == "precomputed":
                return looked_up(validate_data(self, X, reset=False), self.medoid_indices_)
            return labeller.metric.pairwise(labeller.prepare(self._values(X)), labeller.points)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the cost of `X`, with the same share of its weight left out as in `fit`."""
        costs = self._nearest(X)[1] ** POWERS[self.model_.objective]
        weights = _weights(sample_weight, len(costs))
        return -trimmed_cost(costs, weights, self._share * weights.sum())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.metric == "precomputed"
        tags.input_tags.sparse = self.metric in ("euclidean", "cosine", "jaccard") and self.scale == "none"
        return tags

    def _plan(self, metric: Metric) -> Plan:
        state = self.random_state
        seed = state if isinstance(state, numbers.Integral) else check_random_state(state).randint(2**31)
        shared = {name: value for name, value in self.get_params(False).items() if name in Plan.__dataclass_fields__}
        return Plan(**{**shared, "k": self.n_clusters, "z": self.n_outliers, "metric": metric, "seed": seed})

    def _data(self, X: Any, metric: Metric, by_name: bool, reset: bool) -> Any:
        """`X` as a table or a sequence of points, with scikit-learn's checks and records of its columns."""
        if issparse(X):
            return validate_data(self, X, accept_sparse="csr", reset=reset)
        X = unwrapped(X)
        if is_batch(X):
            # A function of the user's own takes the rows as they are, and a binary matrix makes sets of positions.
            as_matrix = metric.kind == "any" or (metric.kind == "set" and _all_numeric(table_of(X, metric)))
            if by_name and not as_matrix:
                return validate_data(self, X, skip_check_array=True, reset=reset)
        elif isinstance(X, list | tuple) and X and is_row(X[0]):
            return X if by_name or not hasattr(X[0], "_asdict") or metric.kind == "any" else list(map(tuple, X))
        if metric.kind == "vector":
            return np.asarray(validate_data(self, X, dtype=[np.float64, np.float32], order="C", reset=reset))
        if not hasattr(X, "shape") or len(X.shape) == 1:
            return list(X)
        validate_data(self, X, skip_check_array=True, reset=reset)
        if metric.kind == "record" and isinstance(X, np.ndarray) and X.dtype.kind in "fiu":
            return X
        table = np.asarray(X, object)
        if table.shape[1] == 1 and not isinstance(table[0, 0], numbers.Real):
            return table.tolist() if metric.name == "gower" else table[:, 0].tolist()
        if metric.kind == "set":
            return [np.flatnonzero(row).tolist() for row in check_array(X)]
        return list(np.asarray(X)) if metric.kind == "any" else table.tolist()

    def _values(self, X: Any) -> Array:
        labeller, features = parts_of(self.model_)
        data = self._data(X, labeller.metric, by_name=features is not None, reset=False)
        names = list(getattr(self, "feature_names_in_", ()))
        rearranged = features is not None and features.names != names and set(features.names) <= set(names)
        if rearranged and not is_batch(data) and len(data) and not is_row(data[0]):
            data = [dict(zip(names, row, strict=False)) for row in data]  # They have the fitted table's columns.
        return rows_for(data, labeller, features).values

    def _nearest(self, X: Any) -> tuple[Ints, Floats]:
        check_is_fitted(self)
        if self.metric == "precomputed":
            distances = self.transform(X)
            return np.asarray(distances).argmin(axis=1), np.asarray(distances).min(axis=1)
        with _WORDS.spoken():
            return parts_of(self.model_)[0].nearest(self._values(X))


def _settle(table: MemoryTable, plan: Plan) -> Features:
    """scikit-learn's users expect every column to count, also one of numbers in strings. Say so where one does not."""
    everything = plan.space.kind == "vector" and plan.space.name != "haversine" and _all_numeric(table, spelt=True)
    features = settle(table, plan, Selection(columns=tuple(table.leaves) if everything else ()), _WORDS)
    if features.left_out:
        _LOG.warning("The %s metric does not use these columns: %s.", plan.space.name, ", ".join(features.left_out))
    return features


def _all_numeric(table: MemoryTable | None, spelt: bool = False) -> bool:
    def holds_numbers(name: str) -> bool:
        assert table is not None
        if spelt and table.column(name).type == "text":
            return not np.isnan(spelling.parse(cells.plain(table.sample.read({name: "text"})[name]), ".")).any()
        return table.column(name).type in NUMERIC

    return table is not None and all(map(holds_numbers, table.leaves))


def _own_rows(table: MemoryTable, features: Features, rows: Ints, labeller: Labeller) -> Array:
    """The centers as the table has them: in its order of columns, with its dates and categories."""
    if features.width != len(features.names):
        return np.array(labeller.centers, object if features.form == "record" else None)
    used = [field.cells(table.data) for name, field in table.fields.items() if name in features.names]
    columns = [objects(cells.plain(each).take(rows).to_pylist()) for each in used]
    return np.column_stack(columns).astype(object if features.form == "record" else float)


def _weights(given: Any, n: int) -> Floats:
    if given is None:
        return np.ones(n)
    weights: Floats = np.asarray(given, np.float64)
    weights = np.full(n, weights) if weights.ndim == 0 else weights
    if weights.shape != (n,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"sample_weight needs one finite number, 0 or more, for each of the {n} rows.")
    return weights
