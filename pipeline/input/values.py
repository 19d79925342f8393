"""Puts the chosen columns together as points, and deals with rows that have a value missing."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.input import cells, spelling
from pipeline.input.features import WANTS, Feature, Features
from pipeline.input.npy import NpyFile
from pipeline.input.table import Segment, TableFile, Want
from transforms.core.metrics import records
from transforms.core.partitions.rows import Rows
from transforms.core.points import Array, Floats, objects, tiles


@dataclass(frozen=True)
class Piece:
    """Rows `start` to `stop` of a segment."""

    file: TableFile
    segment: Segment
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def first_row(self) -> int:
        return self.segment.first_row + self.start


def read_piece(piece: Piece, chosen: Features) -> Rows:
    file = piece.file
    if chosen.form == "index":
        return Rows(np.arange(piece.start, piece.stop))
    own = {column.name: column for column in file.columns}
    names = filter(None, [chosen.id_column, chosen.weight_column, *chosen.names])
    origins = {name: cells.Origin(file, own.get(name) or file.column(name), piece.first_row) for name in names}
    with file.guarded():
        if isinstance(file, NpyFile) and chosen.form == "vector" and list(origins) == chosen.names == list(own):
            whole = cells.without_sentinels(file.matrix(piece.start, piece.stop), origins[chosen.names[0]])
            values, weights, ids = np.ascontiguousarray(whole, np.float32 if chosen.float32 else np.float64), None, None
            parts = list(values.T)
        else:
            parts, weights, ids = _read_columns(piece, chosen, origins)
            values = _matrix(parts, chosen) if chosen.form == "vector" else np.empty(0)
        kept = None
        if chosen.form != "vector" or weights is not None or not np.isfinite(values).all():
            checked = [*zip(chosen.names, parts, strict=True), (chosen.weight_column, weights)]
            kept = _complete([(origins[name], part) for name, part in checked if name and part is not None])
    if kept is not None:
        weights, ids = None if weights is None else weights[kept], ids and ids.take(kept)
        values, parts = (values[kept], []) if chosen.form == "vector" else (values, [part[kept] for part in parts])
    values = values if chosen.form == "vector" else _points(parts, chosen)
    if chosen.boxed:
        values = objects(values if chosen.form == "vector" else values.tolist())
    return Rows(values, weights, ids, len(piece) - len(values), kept)


def _read_columns(piece: Piece, chosen: Features, origins: dict[str, cells.Origin]) -> tuple[list[Array], Any, Any]:
    """Each feature's values, the weights and the ids."""
    wants: dict[str | None, Want] = {chosen.weight_column: "number", **{f.name: WANTS[f.role] for f in chosen.features}}
    wants[chosen.id_column] = "id"
    wanted = {origin.column.name: wants[name] for name, origin in origins.items()}
    found = piece.file.read(piece.segment, piece.start, piece.stop, wanted)
    read = {name: found[origin.column.name] for name, origin in origins.items()}
    parts = [_part(read[feature.name], origins[feature.name], feature, chosen) for feature in chosen.features]
    weights = ids = None
    if chosen.weight_column:
        weights = _weights(read[chosen.weight_column], origins[chosen.weight_column])
    if chosen.id_column:
        ids = cells.plain(read[chosen.id_column])
        ids = spelling.trimmed(ids) if piece.file.textual else ids.cast(pa.string()) if chosen.id_as_text else ids
    return parts, weights, ids


def _part(read: Any, origin: cells.Origin, feature: Feature, chosen: Features) -> Array:
    """Numbers with NaN for a missing one, or objects with None."""
    if feature.role in ("number", "member"):
        return cells.numbers(read, origin)
    if feature.role == "vector":
        return cells.vectors(read, origin, feature.width)
    if feature.role == "set":
        return cells.sets(read, origin, chosen.item_separator)
    texts = cells.texts(read, origin, spelling.MISSING if feature.role == "category" else ()).to_pylist()
    for at, text in enumerate(texts) if feature.role == "letters" else ():
        if text is not None and len(text) != feature.width:
            raise origin.error(at, f"{text[:60]!r} is not {feature.width} letters long. Use --metric=levenshtein.")
    return objects(texts)


def _weights(read: Any, origin: cells.Origin) -> Floats:
    weights = cells.numbers(read, origin).astype(np.float64)
    for at in np.flatnonzero((weights < 0) & np.isfinite(weights))[:1]:
        raise origin.error(at, f"the weight {weights[at]:g} is negative. Weights must be 0 or more.")
    return weights


def _matrix(parts: list[Array], chosen: Features) -> Array:
    dtype = np.float32 if chosen.float32 else np.float64
    if any(part.ndim == 2 for part in parts):
        return (np.column_stack(parts) if len(parts) > 1 else parts[0]).astype(dtype, copy=False)
    matrix = np.empty((len(parts[0]), len(parts)), dtype)
    # Turning columns into rows is several times faster a cacheful at a time.
    for group in tiles(len(parts), 16):
        for rows in tiles(len(matrix), 8192):
            matrix[rows, group] = np.array([part[rows] for part in parts[group]], dtype).T
    return matrix


def _complete(parts: list[tuple[cells.Origin, Array]]) -> Array | None:
    """The rows that lack nothing, or None if that is all of them."""
    gaps = np.array([_gaps(part) for _, part in parts])
    lacking = gaps.any(axis=0)
    if not lacking.any():
        return None
    if parts[0][0].file.reading.missing == "skip":
        return np.flatnonzero(~lacking)
    row = int(lacking.argmax())
    raise parts[gaps[:, row].argmax()][0].error(
        row,
        "the value is missing, NaN or infinite. Skip such rows with --missing=skip, "
        "or leave the column out with --exclude_columns.",
    )


def _gaps(part: Array) -> Array:
    if part.dtype == object:
        return np.fromiter((value is None for value in part), bool, len(part))
    return np.asarray(~np.isfinite(part).reshape(len(part), -1).all(axis=1))


def _points(parts: list[Array], chosen: Features) -> Array:
    first = chosen.features[0]
    if first.role == "member":
        names = chosen.names
        return objects(frozenset(compress(names, row)) for row in (np.column_stack(parts) != 0).tolist())
    if first.role == "letters":
        return records.from_columns([objects(text[j] for text in parts[0]) for j in range(first.width)])
    if chosen.form == "record":
        return records.from_columns([column for part in parts for column in (part.T if part.ndim == 2 else [part])])
    return parts[0]


def as_cells(value: Any, chosen: Features) -> list[Any]:
    """The reverse: a point as one value for each chosen column."""
    if chosen.form == "index":
        return []
    role = chosen.features[0].role
    if role == "member":
        return [int(name in value) for name in chosen.names]
    if role in ("text", "letters"):
        return ["".join(value)]
    if role == "set":
        return [sorted(value, key=str)]
    values, found = iter(value.tolist() if isinstance(value, np.ndarray) else value), []
    for feature in chosen.features:
        found.append([next(values) for _ in range(feature.width)] if feature.role == "vector" else next(values))
    return found
