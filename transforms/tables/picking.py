"""The columns that a metric takes when none are named."""

from __future__ import annotations

import numpy as np

from transforms.core.errors import InputError
from transforms.core.metrics.base import Metric
from transforms.tables import cells
from transforms.tables.columns import Column, words
from transforms.tables.table import Table

NUMERIC = ("number", "flag")
#: Beside a Spark vector, columns of such names describe the row, and are no features.
_BESIDE_FEATURES = {"label", "target", "class", "y", "prediction", "weight", "id", "index", "qid"}


def pick(columns: list[Column], metric: Metric, table: Table) -> list[Column]:
    usual, spare = ([column for column in columns if column.use == use] for use in ("default", "fallback"))
    found = _usable(usual, metric, table)
    vectors = [column for column in spare if column.type == "vector"]
    if vectors and metric.kind in ("vector", "set") and all(_BESIDE_FEATURES & set(words(c.name)[-1:]) for c in found):
        found = [column for column in vectors if column.name == "features"] or vectors
    found = found or _usable(spare, metric, table)
    if not found:
        listed = ", ".join(f"{column.name} ({column.type})" for column in columns[:30]) or "none"
        raise InputError(
            f"{table.name} has no column that the {metric.name} metric can use. Its columns: {listed}. "
            "Choose another `metric`. Or name the columns with `columns`."
        )
    if len(found) > 1 and (metric.kind == "text" or found[0].type in ("vector", "list") or is_one_set(found, metric)):
        names = ", ".join(column.name for column in found)
        raise InputError(f"The {metric.name} metric takes just one of {names}. Name it with `columns`.")
    return found


def _usable(columns: list[Column], metric: Metric, table: Table) -> list[Column]:
    def of(*types: str) -> list[Column]:
        return [column for column in columns if column.type in types]

    # A date in a text file is also its text.
    text = ("text", "time") if table.textual else ("text",)
    if metric.name == "haversine":
        return by_coordinate(of("number")) or of("vector") or of("number")
    if metric.kind == "vector":
        return of("vector") or of(*NUMERIC)
    if metric.kind == "text":
        return of("text") or (columns if len(columns) == 1 else [])
    if metric.kind == "set":
        binary = _binary(of(*NUMERIC), table)
        return of("list", "vector") or (binary if len(binary) > 1 else of("text") or binary)
    if metric.kind == "any":
        return of("vector", "list") or of(*NUMERIC, *text)
    return of(*NUMERIC, "text", "time", "duration") or of("vector")


def is_one_set(columns: list[Column], metric: Metric) -> bool:
    return metric.kind == "set" and columns[0].type not in NUMERIC


def _binary(columns: list[Column], table: Table) -> list[Column]:
    own = [table.column(column.name) for column in columns]
    read = table.sample.read({column.name: "number" for column in own})
    values = (cells.numbers(read[column.name], cells.Origin(table, column, 0)) for column in own)
    return [c for c, v in zip(columns, values, strict=True) if ((v == 0) | (v == 1) | np.isnan(v)).all()]


def _coordinate(name: str) -> str | None:
    found = set(words(name))
    return "lat" if found & {"lat", "latitude"} else "lon" if found & {"lon", "lng", "long", "longitude"} else None


def by_coordinate(columns: list[Column]) -> list[Column]:
    found = [column for column in columns if _coordinate(column.name)]
    return found if {_coordinate(column.name) for column in found} == {"lat", "lon"} else []


def latitude_first(columns: list[Column]) -> list[Column]:
    if len(columns) != 2 and [column.type for column in columns] != ["vector"]:
        raise InputError(
            "The haversine metric needs a latitude and a longitude, and found "
            f"{', '.join(column.name for column in columns[:30])}. Name two with `columns`."
        )
    return sorted(columns, key=lambda column: {"lat": 0, None: 1, "lon": 2}[_coordinate(column.name)])
