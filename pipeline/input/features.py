"""Chooses the columns that make a point, given what the metric takes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.input import cells
from pipeline.input.npy import NpyFile
from pipeline.input.table import SAMPLE_ROWS, Column, TableFile, Want, find_column, loose
from transforms.core.errors import InputError, unknown
from transforms.core.metrics.base import Metric

#: A column's part in a point. A `member` is a binary column that puts its name in a set; `letters` is a string
#: whose positions are compared.
Role = Literal["number", "vector", "category", "letters", "text", "set", "member"]
#: What the columns make together.
Form = Literal["vector", "record", "text", "set", "index"]

WANTS: dict[Role, Want] = {
    "number": "number",
    "member": "number",
    "vector": "vector",
    "category": "text",
    "letters": "text",
    "text": "text",
    "set": "list",
}
_NUMERIC = ("number", "flag")


@dataclass(frozen=True)
class Feature:
    name: str
    role: Role
    #: How many values of a point it gives.
    width: int = 1


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The flags that choose columns."""

    columns: tuple[str, ...] = ()
    exclude_columns: tuple[str, ...] = ()
    id_column: str | None = None
    weight_column: str | None = None
    item_separator: str | None = None


@dataclass(frozen=True, kw_only=True)
class Features:
    features: tuple[Feature, ...]
    form: Form
    #: Whether each point is one Python object, as a user's own metric takes it.
    boxed: bool = False
    float32: bool = False
    item_separator: str | None = None
    id_column: str | None = None
    #: Whether ids are written as text, because the files' types for them differ.
    id_as_text: bool = False
    weight_column: str | None = None
    left_out: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [feature.name for feature in self.features]

    @property
    def width(self) -> int:
        return sum(feature.width for feature in self.features)

    def saved(self) -> dict[str, Any]:
        """The `input` entry of model.json."""
        return {"columns": list(map(asdict, self.features)), "point": self.form, "item_separator": self.item_separator}


def choose(files: Sequence[TableFile], metric: Metric, selection: Selection, saved: dict[str, Any]) -> Features:
    """`saved` is a model's record of its columns, or empty."""
    known = _all_columns(files)

    def named(name: str) -> Column:
        if column := find_column(name, known):
            return column
        raise InputError(f"{files[0].name}: {unknown('column', name, [column.name for column in known])}")

    if metric.kind == "index":
        if len(files) > 1 or not isinstance(files[0], NpyFile) or selection != Selection():
            raise InputError("--metric=precomputed takes one .npy matrix as --input, and no flags that name columns.")
        return Features(features=(), form="index")
    id_column, weight_column = (name and named(name).name for name in (selection.id_column, selection.weight_column))
    aside = {id_column, weight_column, *(named(name).name for name in selection.exclude_columns)}
    chosen = Features(
        features=(), form="vector", item_separator=selection.item_separator or saved.get("item_separator")
    )
    if saved.get("columns"):
        chosen = _as_saved(chosen, saved, selection.columns)
    else:
        excluded = set(map(named, selection.exclude_columns))
        given = [column for column in dict.fromkeys(map(named, selection.columns)) if column not in excluded]
        columns = given or _usable([column for column in known if column.name not in aside], metric, files[0])
        chosen = _with_roles(
            chosen, _latitude_first(columns) if metric.name == "haversine" else columns, metric, files[0]
        )
    used = [named(name) for name in chosen.names]
    taken = {column.name for column in used} | aside
    return replace(
        chosen,
        boxed=metric.kind == "any",
        float32=metric.kind == "vector" and all(column.narrow for column in used),
        id_column=id_column,
        id_as_text=len({str(_head(file, id_column, "id", 1).type) for file in files}) > 1 if id_column else False,
        weight_column=weight_column,
        left_out=tuple(column.name for column in known if column.name not in taken),
    )


def _all_columns(files: Sequence[TableFile]) -> list[Column]:
    """The columns of all the files, matched by name. One that is numeric in any file is numeric."""
    known = {column.name: column for column in files[0].columns}
    for file in files[1:]:
        for column in file.columns:
            old = known.get(column.name) or find_column(column.name, list(known.values())) or column
            newer = old.type == "empty" or (old.type, column.type) == ("text", "number")
            known[old.name] = replace(old, type=column.type if newer else old.type, narrow=old.narrow and column.narrow)
    return list(known.values())


def _as_saved(chosen: Features, saved: dict[str, Any], renamed: Sequence[str]) -> Features:
    try:
        features = tuple(Feature(**column) for column in saved["columns"])
        if not all(feature.role in WANTS for feature in features):
            raise KeyError("role")
        chosen = replace(chosen, features=features, form=saved["point"])
    except (KeyError, TypeError) as error:
        raise InputError(f"The model is damaged ({error!r}). Use a model.json as the run wrote it.") from error
    if not renamed or set(map(loose, renamed)) == set(map(loose, chosen.names)):
        return chosen
    if len(renamed) != len(features) or features[0].role == "member":
        raise InputError(
            f"The model takes the columns {', '.join(chosen.names)}. Leave out --columns, or name as many."
        )
    return replace(chosen, features=tuple(replace(f, name=name) for f, name in zip(features, renamed, strict=True)))


def _usable(columns: list[Column], metric: Metric, file: TableFile) -> list[Column]:
    """The columns to use when none are named."""

    def of(*types: str) -> list[Column]:
        return [column for column in columns if column.type in types]

    if metric.name == "haversine":
        found = _by_coordinate(of("number")) or of("vector") or of("number")
    elif metric.kind == "vector":
        found = of("vector") or of(*_NUMERIC)
    elif metric.kind == "text":
        found = of("text") or (columns if len(columns) == 1 else [])
    elif metric.kind == "set":
        binary = _binary(of(*_NUMERIC), file)
        found = of("list", "vector") or (binary if len(binary) > 1 else of("text") or binary)
    else:
        found = (of("vector", "list") if metric.kind == "any" else []) or of(*_NUMERIC, "text") or of("vector")
    listed = ", ".join(f"{column.name} ({column.type})" for column in columns[:30]) or "none"
    if not found:
        raise InputError(
            f"{file.name} has no column that the {metric.name} metric can use. Its columns: {listed}. "
            "Choose another --metric, or name the columns with --columns."
        )
    if len(found) > 1 and (metric.kind == "text" or found[0].type in ("vector", "list") or _is_one_set(found, metric)):
        raise InputError(f"The {metric.name} metric takes one of {', '.join(c.name for c in found)}. Give --columns.")
    return found


def _is_one_set(columns: list[Column], metric: Metric) -> bool:
    return metric.kind == "set" and columns[0].type not in _NUMERIC


def _binary(columns: list[Column], file: TableFile) -> list[Column]:
    assert file.head is not None
    own = [file.column(column.name) for column in columns]
    read = file.read(file.head, 0, file.sample_rows, {column.name: "number" for column in own})
    values = (cells.numbers(read[column.name], cells.Origin(file, column, 0)) for column in own)
    return [c for c, v in zip(columns, values, strict=True) if ((v == 0) | (v == 1) | np.isnan(v)).all()]


def _coordinate(name: str) -> str | None:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    found = {word.lower() for word in words}
    return "lat" if found & {"lat", "latitude"} else "lon" if found & {"lon", "lng", "long", "longitude"} else None


def _by_coordinate(columns: list[Column]) -> list[Column]:
    found = [column for column in columns if _coordinate(column.name)]
    return found if {_coordinate(column.name) for column in found} == {"lat", "lon"} else []


def _latitude_first(columns: list[Column]) -> list[Column]:
    if len(columns) != 2 and [column.type for column in columns] != ["vector"]:
        raise InputError(
            "The haversine metric needs a latitude and a longitude, and found "
            f"{', '.join(column.name for column in columns[:30])}. Name two with --columns."
        )
    return sorted(columns, key=lambda column: {"lat": 0, None: 1, "lon": 2}[_coordinate(column.name)])


def _with_roles(chosen: Features, columns: list[Column], metric: Metric, file: TableFile) -> Features:
    first, kind = columns[0], metric.kind
    if kind == "any" and len(columns) == 1 and first.type in ("text", "list"):
        kind = "text" if first.type == "text" else "set"
    if kind == "text" or _is_one_set(columns, metric) or (kind == "set" and metric.kind == "any"):
        if len(columns) > 1:
            raise InputError(f"The {metric.name} metric takes one column of that kind. Name just one with --columns.")
        if kind == "text":
            return replace(chosen, features=(Feature(first.name, "text"),), form="text")
        separator = chosen.item_separator or cells.usual_separator(_head(file, first.name, "list"))
        return replace(chosen, features=(Feature(first.name, "set"),), form="set", item_separator=separator)
    if kind == "set":
        return replace(chosen, features=tuple(Feature(column.name, "member") for column in columns), form="set")
    if metric.name == "hamming" and len(columns) == 1 and first.type != "vector":
        texts = cells.texts(_head(file, first.name, "text"), cells.Origin(file, first, 0), ())
        if len(lengths := set(pc.utf8_length(texts).drop_null().to_pylist())) == 1:
            return replace(chosen, features=(Feature(first.name, "letters", lengths.pop()),), form="record")
    features = tuple(_feature(column, kind == "vector", file) for column in columns)
    numeric = kind != "record" and all(feature.role != "category" for feature in features)
    return replace(chosen, features=features, form="vector" if numeric else "record")


def _feature(column: Column, numeric: bool, file: TableFile) -> Feature:
    if column.type == "vector":
        lists = cells.lists_of_numbers(_head(file, column.name, "vector"), cells.Origin(file, column, 0))
        widths = np.bincount(pc.list_value_length(lists).fill_null(0).to_numpy(), minlength=2)
        return Feature(column.name, "vector", 1 + int(widths[1:].argmax()))
    if column.type in ("list", "other"):
        raise InputError(f"The column {column.name!r} holds neither numbers nor text. Leave it out of --columns.")
    return Feature(column.name, "category" if column.type == "text" and not numeric else "number")


def _head(file: TableFile, name: str, want: Want, rows: int = SAMPLE_ROWS) -> pa.Array:
    assert file.head is not None
    own = file.column(name).name
    with file.guarded():
        return cells.plain(file.read(file.head, 0, min(file.sample_rows, rows), {own: want})[own])
