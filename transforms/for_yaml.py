"""The transforms as Beam YAML calls them, with plain settings. templates/yaml/provider.yaml lists them."""

from __future__ import annotations

from typing import Any

from apache_beam.pvalue import PCollection

from transforms.core.errors import unknown
from transforms.core.plan import Plan
from transforms.files import storage
from transforms.graph.steps import Transform, step
from transforms.kmeans import KMeansWithOutliers
from transforms.label import LabelPoints
from transforms.model import Model


class Cluster(Transform):
    """Adds cluster, nearest_cluster and distance to each row. Any other setting is a field of the plan, such as k.

    Args:
        columns: The columns that make a point.
        id_column: A column that is no part of a point.
        weight_column: The column that holds each row's weight.
        model: Where to write model.json.
        init: The path of an earlier model.json, to start from.
    """

    def __init__(
        self,
        columns: list[str] | None = None,
        id_column: str | None = None,
        weight_column: str | None = None,
        model: str | None = None,
        init: str | None = None,
        **plan: Any,
    ) -> None:
        super().__init__()
        for name in plan.keys() - Plan.__dataclass_fields__.keys():
            raise unknown(
                "setting", name, ["columns", "id_column", "weight_column", "model", *Plan.__dataclass_fields__]
            )
        self._cluster = KMeansWithOutliers(
            Plan(**plan, init=_read(init, plan.get("metric")) if init else None),
            columns=columns,
            id_column=id_column,
            weight_column=weight_column,
        )
        self._model = model

    def expand(self, rows: PCollection) -> PCollection:
        result = rows | self._cluster
        if self._model:
            _ = result.model | "SaveModel" >> step(_save, storage.absolute(self._model))
        return result.rows


class Label(Transform):
    """Adds cluster, nearest_cluster and distance to each row, by a saved model.

    Args:
        model: The path of a model.json.
        columns: The model's columns in its order, where they have other names here.
        metric: Your own metric, as module:function, if the model was fitted with one.
    """

    def __init__(self, model: str, columns: list[str] | None = None, metric: str | None = None) -> None:
        super().__init__()
        self._model, self._columns, self._metric = model, columns, metric

    def expand(self, rows: PCollection) -> PCollection:
        return rows | LabelPoints(_read(self._model, self._metric), columns=self._columns, rows=True)


def _read(path: str, metric: str | None) -> Model:
    with storage.failing(f"Cannot read {path}", "Give the model.json that a run wrote."):
        return Model.from_json(storage.read(storage.absolute(path)), metric=metric)


def _save(model: Model, path: str) -> None:
    with storage.failing(f"Cannot write {path}", "Give another `model`."):
        storage.write(path, model.to_json().encode())
