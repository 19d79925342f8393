"""The transforms as Beam YAML calls them, with plain settings. templates/yaml/provider.yaml lists them."""

from __future__ import annotations

import json
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import PCollection
from apache_beam.typehints.row_type import RowTypeConstraint

from transforms.core.errors import InputError, unknown
from transforms.core.plan import Plan
from transforms.files import storage
from transforms.graph.bad_records import BadRecord, HandlesBadRecords
from transforms.graph.elements import Elements
from transforms.graph.steps import Transform, step
from transforms.kmeans import KMeansWithOutliers
from transforms.label import LabelPoints
from transforms.model import Model
from transforms.model_files import read_model, read_start


class _ForYaml(Transform):
    def __init__(self, error_handling: dict[str, Any] | None) -> None:
        super().__init__()
        if error_handling is not None and not (isinstance(error_handling, dict) and "output" in error_handling):
            raise InputError("`error_handling` names a second output, as in error_handling: {output: bad_rows}.")
        self._bad_output = error_handling and error_handling["output"]

    def _applied(self, rows: PCollection, transform: HandlesBadRecords) -> tuple[Any, dict[str, PCollection]]:
        """The transform's result, and any second output, in the form that YAML's own transforms give it."""
        if not self._bad_output:
            return rows | transform, {}
        good, bad = rows | transform.with_exception_handling()
        described = bad | "Describe" >> step(_described)
        fields = [("element", rows.element_type), ("msg", str), ("stack", str)]
        described.element_type = RowTypeConstraint.from_fields(fields)
        return good, {self._bad_output: described}


class Cluster(_ForYaml):
    """Adds cluster, nearest_cluster and distance to each row. Any other setting is a field of the plan, such as k.

    Args:
        columns: The columns that make a point.
        id_column: A column that is no part of a point.
        weight_column: The column that holds each row's weight.
        model: Where to write model.json.
        summary: Where to write the summary, as JSON.
        init: Where to start: the path of an earlier model.json or of a table of centers, or a list of centers.
        error_handling: `output` names a second output, for the rows that cannot be used.
    """

    def __init__(
        self,
        columns: list[str] | None = None,
        id_column: str | None = None,
        weight_column: str | None = None,
        model: str | None = None,
        init: str | list[Any] | None = None,
        error_handling: dict[str, Any] | None = None,
        summary: str | None = None,
        **plan: Any,
    ) -> None:
        super().__init__(error_handling)
        for name in plan.keys() - Plan.__dataclass_fields__.keys():
            raise unknown(
                "setting",
                name,
                ["columns", "id_column", "weight_column", "model", "summary", *Plan.__dataclass_fields__],
            )
        selection = Elements.of(columns, id_column, weight_column, keyed=False).selection
        self._cluster = KMeansWithOutliers(
            Plan(**plan, init=read_start(init, plan.get("metric"), selection) if isinstance(init, str) else init),
            columns=columns,
            id_column=id_column,
            weight_column=weight_column,
        )
        self._paths = {"model": model, "summary": summary}

    def expand(self, rows: PCollection) -> Any:
        result, bad = self._applied(rows, self._cluster)
        for name, path in self._paths.items():
            if path:
                _ = getattr(result, name) | f"Save{name.title()}" >> step(_save, name, storage.absolute(path))
        return {"good": result.rows, **bad} if bad else result.rows


class Label(_ForYaml):
    """Adds cluster, nearest_cluster and distance to each row, by a saved model.

    Args:
        model: The path of a model.json.
        columns: The model's columns in its order, where they have other names here.
        metric: Your own metric, as module:function, if the model was fitted with one.
        missing: For a row that lacks a value: error, skip or keep.
        error_handling: `output` names a second output, for the rows that cannot be used.
    """

    def __init__(
        self,
        model: str,
        columns: list[str] | None = None,
        metric: str | None = None,
        missing: str = "error",
        error_handling: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(error_handling)
        self._model, self._columns, self._metric, self._missing = model, columns, metric, missing

    def expand(self, rows: PCollection) -> Any:
        model = read_model(self._model, self._metric)
        good, bad = self._applied(rows, LabelPoints(model, columns=self._columns, rows=True, missing=self._missing))
        return {"good": good, **bad} if bad else good


def _described(bad: BadRecord) -> beam.Row:
    record, (_, text, stack) = bad
    return beam.Row(element=record, msg=text, stack="".join(stack))


def _save(result: Model | dict[str, Any], setting: str, path: str) -> None:
    with storage.failing(f"Cannot write {path}", f"Give another `{setting}`."):
        storage.write(path, (result.to_json() if isinstance(result, Model) else json.dumps(result, indent=2)).encode())
