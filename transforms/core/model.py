"""A fitted model, and its JSON form."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from transforms.core.errors import InputError
from transforms.core.metrics import METRICS, resolve_metric
from transforms.core.metrics.base import Metric
from transforms.core.plan import POWERS
from transforms.core.points import Array, Floats, Ints, Points
from transforms.core.scaling import Scaler

FORMAT_VERSION = 1
#: A distance that is computed again may round differently. That must not push a kept point over the threshold.
_SLACK = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Model:
    """All that labelling new points needs. Get one from a run, or from `from_json`.

    Attributes:
        centers: One for each cluster, in the input's units.
        threshold: The largest distance that the run kept. A new point beyond it is an outlier.
        objective: "kmeans" or "kmedian".
    """

    centers: tuple[Any, ...]
    threshold: float
    objective: str
    _metric: Metric
    _scaler: Scaler | None = None
    #: How the command read its input's columns.
    _input: dict[str, Any] = field(default_factory=dict)

    def predict(self, points: Sequence[Any]) -> Ints:
        """Each point's cluster, or −1 for an outlier."""
        return label_values(self, self._metric.stack(points))[0]

    def to_json(self) -> str:
        scaler = self._scaler
        document = {
            "format_version": FORMAT_VERSION,
            "metric": self._metric.name,
            "objective": self.objective,
            "outlier_threshold": self.threshold,
            "scaling": scaler and {"shift": scaler.shift.tolist(), "spread": scaler.spread.tolist()},
            "input": self._input,
            "centers": self.centers,
        }
        return json.dumps(document, default=_jsonable, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, *, metric: str | Metric | Callable[[Any, Any], Any] | None = None) -> Model:
        """Reads a model. One fitted with your own metric needs it again as `metric`: a file never imports code."""
        document = read_document(text)
        saved = document["metric"]
        if metric is None and saved not in METRICS:
            raise InputError(
                f"The model was fitted with the metric {saved!r}, and a model file never loads code or data by itself. "
                "If you trust it, name it again with --metric."
            )
        space = resolve_metric(saved if metric is None else metric)
        if space.name != saved and (saved in METRICS or space.name in METRICS):
            raise InputError(f"The model was fitted with the {saved} metric, not {space.name}. Leave out --metric.")
        try:
            scaling, centers = document["scaling"], document["centers"]
            scaler = scaling and Scaler(np.array(scaling["shift"], float), np.array(scaling["spread"], float))
            if space.kind == "any":
                centers = map(_restored, centers, [document["input"].get("point")] * len(centers))
            threshold = float(document["outlier_threshold"])
            model = cls(tuple(centers), threshold, document["objective"], space, scaler, document["input"])
            if not (len(model._points) and threshold >= 0 and model.objective in POWERS):
                raise ValueError("it has no centers, or a wrong threshold or objective")
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The model is damaged ({error!r}). Use a model.json as the run wrote it.") from error
        return model

    @cached_property
    def _points(self) -> Points:
        return prepared(self, self._metric.stack(self.centers))


def read_document(text: str | bytes) -> dict[str, Any]:
    try:
        document: dict[str, Any] = json.loads(text)
        version = document["format_version"]
        if version == FORMAT_VERSION and not isinstance(document["metric"], str):
            raise TypeError("metric")
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"This is not a model ({error!r}). Use the model.json that a run wrote.") from error
    if version != FORMAT_VERSION:
        raise InputError(f"The model has format version {version}, and this release reads {FORMAT_VERSION}. Upgrade.")
    return document


def prepared(model: Model, values: Array) -> Points:
    return model._metric.prepare(values if model._scaler is None else model._scaler.apply(values))


def label_values(model: Model, values: Array) -> tuple[Ints, Ints, Floats]:
    """Each point's cluster, nearest cluster and distance."""
    if not len(values):
        return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    return label_nearest(model, *model._metric.nearest(prepared(model, values), model._points))


def label_nearest(model: Model, nearest: Ints, distance: Floats) -> tuple[Ints, Ints, Floats]:
    return np.where(distance > model.threshold * _SLACK, -1, nearest), nearest, distance


def _restored(center: Any, form: str | None) -> Any:
    """JSON turns every sequence into a list. The command gave a user's function an array or a tuple."""
    return np.array(center) if form == "vector" else tuple(center) if form == "record" else center


def _jsonable(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputError(f"A center of type {type(value).__name__} has no JSON form. Save model.centers your own way.")
