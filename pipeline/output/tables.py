"""The tables that a run writes: assignments/*.parquet, centers.csv and outliers.csv."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.input.features import Features
from pipeline.input.source import FileRows
from pipeline.input.values import all_as_cells
from pipeline.output.notable import Named, Notable
from transforms.core.assign import Labels
from transforms.core.outcome import Outcome

_OWN = ("source_file", "source_row", "cluster", "nearest_cluster", "distance", "cluster_size", "cluster_cost")
#: What a spreadsheet would run as a formula. A plain negative number is harmless.
_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)(\s*[=+\-@＝＋－＠]|[\t\r\n])")


def assignments(labels: Labels) -> pa.Buffer:
    source, rows = labels.block.partition.source, labels.block.rows
    assert isinstance(source, FileRows)
    pieces, numbers = source.origins(rows, np.arange(len(labels.cluster)))
    names, files = np.unique([piece.file.name for piece in source.pieces], return_inverse=True)
    columns = {
        "source_file": pa.DictionaryArray.from_arrays(files.astype(np.int32)[pieces], names.tolist()),
        "source_row": numbers,
        **dict.fromkeys(_id_header(source.chosen), rows.ids),
        "cluster": labels.cluster.astype(np.int32),
        "nearest_cluster": labels.nearest.astype(np.int32),
        "distance": labels.distance,
    }
    sink = pa.BufferOutputStream()
    pq.write_table(
        pa.table(columns),
        sink,
        use_dictionary=["source_file", "cluster", "nearest_cluster"],
        column_encoding={"source_row": "DELTA_BINARY_PACKED"},
        # Distances do not compress, and the dictionaries leave nothing to gain.
        compression={name: "snappy" if name not in _OWN else "none" for name in columns},
        write_statistics=["source_row", "cluster"],
        store_schema=False,
    )
    return sink.getvalue()


def centers(outcome: Outcome, notable: Notable, chosen: Features) -> bytes:
    named, totals = notable.centers, outcome.totals
    places = dict(zip(notable.clusters.tolist(), zip(named.files, named.rows, named.ids, strict=True), strict=True))
    rows = []
    for cluster, cells in enumerate(_cells(outcome.model.centers, chosen)):
        file, row, identifier = places.get(cluster, (None, None, None))
        ids = [identifier] * len(_id_header(chosen))
        rows.append([cluster, file, row, totals.sizes[cluster], totals.costs[cluster], *ids, *cells])
    header = ["cluster", "source_file", "source_row", "cluster_size", "cluster_cost"]
    return _csv([*header, *_id_header(chosen), *_value_header(chosen)], rows)


def outliers(named: Named, chosen: Features) -> bytes:
    columns = [named.files, named.rows, *[named.ids] * len(_id_header(chosen)), named.nearest, named.distance]
    starts = zip(*(column.tolist() for column in columns), strict=True)
    header = ["source_file", "source_row", *_id_header(chosen), "nearest_cluster", "distance", *_value_header(chosen)]
    rows = ([*start, *cells] for start, cells in zip(starts, _cells(named.values.tolist(), chosen), strict=True))
    return _csv(header, rows)


def _id_header(chosen: Features) -> list[str]:
    return [_unclashed(chosen.id_column)] if chosen.id_column else []


def _value_header(chosen: Features) -> list[str]:
    return [_unclashed(name) for name in chosen.names if name != chosen.id_column]


def _cells(values: Sequence[Any], chosen: Features) -> list[list[Any]]:
    rows = all_as_cells(values, chosen)
    if chosen.id_column in chosen.names:
        at = chosen.names.index(chosen.id_column)
        return [row[:at] + row[at + 1 :] for row in rows]
    return rows


def _unclashed(name: str) -> str:
    return f"input_{name}" if name in _OWN else name


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [cell if type(cell) is float else _inert(cell) for cell in row] for row in (header, *rows)
    )
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _inert(cell: Any) -> Any:
    if isinstance(cell, list):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
