"""The settings that a plan takes from an earlier model."""

from __future__ import annotations

from typing import Any

from transforms.core.errors import InputError
from transforms.core.metrics import resolve_metric
from transforms.core.model import Fitted, parts_of


def inherited(init: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The fields of a plan that `init` settles. Those `given` must agree with it."""
    if not isinstance(init, Fitted):
        raise InputError(f"`init` is a Model, not {init!r:.80}. Read a saved one with Model.from_json(text).")
    model = parts_of(init)[0]
    if model.metric.kind == "index":
        raise InputError("A precomputed model's centers are rows of another matrix, so it cannot be an `init`.")
    if given.get("sweep_k"):
        raise InputError("`init` settles k. Leave out `sweep_k`.")
    settled: dict[str, Any] = {"k": len(model.centers), "metric": model.metric, "objective": model.objective}
    if model.notes is not None:
        # Rows could seldom beat earlier means, which would then never move.
        settled |= {"scale": model.notes.scale} | ({"centers": "means"} if model.notes.centers == "means" else {})
    elif model.scaler is None:
        settled["scale"] = "none"
    elif given.get("scale") == "none" and model.metric.scalable:
        raise InputError("The `init` model is scaled. Leave out `scale`.")
    for name in settled.keys() & given.keys():
        ours, theirs = (
            resolve_metric(value).name if name == "metric" else value for value in (given[name], settled[name])
        )
        if ours != theirs:
            raise InputError(f"`{name}` is {ours}, and in the `init` model it is {theirs}. Leave it out.")
    if "metric" in given and not (model.metric.sparse or model.metric.allows_missing):
        del settled["metric"]
    return settled
