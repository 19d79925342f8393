"""JSON Lines. A nested key is the column `outer.inner`, and a line that is not an object is the column `value`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa

from pipeline.input import records
from pipeline.input.spelling import Sample
from pipeline.input.table import SAMPLE_ROWS, Segment, Want, check_width, loose
from pipeline.input.text import TextFile
from transforms.core.errors import InputError

_TYPES = {"number": pa.float64(), "vector": pa.list_(pa.float64()), "list": pa.list_(pa.string())}


class JsonLinesFile(TextFile):
    extensions = (".jsonl", ".ndjson", ".json")

    def _sniff(self, head: bytes, whole: bool) -> int:
        spans = records.spans(head, None)[:SAMPLE_ROWS]
        rows = [self._row(self.decoding.text(head[start:end]), row) for row, (start, end) in enumerate(spans)]
        names: dict[str, None] = {}
        for row in rows:
            if not row.keys() <= names.keys():
                # Keys that differ only in case or spaces are one column, unless one row holds both.
                elsewhere = {loose(name) for name in names if name not in row}
                names.update(dict.fromkeys(name for name in row if loose(name) not in elsewhere))
        listed = list(names)
        check_width(self.name, len(listed))
        sample = Sample([[_text(_get(row, name)) for name in listed] for row in rows], len(listed), self.reading)
        self.columns = sample.columns(listed, usual=".")
        for at, name in enumerate(listed):
            held, column = {type(_get(row, name)) for row in rows}, self.columns[at]
            column = replace(column, type="list") if list in held and column.type == "text" else column
            self.columns[at] = replace(column, decimal=".") if float in held else column
        return 0

    def _parse(self, data: bytes, segment: Segment, wanted: Mapping[str, Want]) -> dict[str, pa.Array]:
        from pyarrow import json as arrow_json

        schema = pa.schema([(name, _TYPES.get(want, pa.string())) for name, want in wanted.items()])
        try:
            table = arrow_json.read_json(
                pa.BufferReader(data),
                arrow_json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                arrow_json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
            )
            if len(table) == segment.rows and not any(column.null_count for column in table.columns):
                return {name: table[name] for name in wanted}
        except pa.ArrowException:
            pass
        # Arrow takes one type and one spelling for each key, and does not say which row broke that.
        rows = [self._row(line, segment.first_row + at) for at, line in enumerate(self._lines(data, segment))]
        return {name: pa.array([_text(_get(row, name)) for row in rows], pa.string()) for name in wanted}

    def _row(self, line: str, row: int) -> dict[str, Any]:
        try:
            value = json.loads(line.strip("\ufeff\x1a \t"))
            if isinstance(value, list) and value and isinstance(value[0], dict | list):
                raise ValueError("it holds many points")
            return _flat(value, "") if isinstance(value, dict) else {"value": value}
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{self.place(row)}: {line[:60]!r} is not JSON Lines ({error}). Put one whole object on each line."
            ) from None


def _flat(value: dict[str, Any], prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, item in value.items():
        flat.update(_flat(item, f"{prefix}{key}.") if isinstance(item, dict) else {prefix + key: item})
    return flat


def _get(row: dict[str, Any], name: str) -> Any:
    return row[name] if name in row else next((row[key] for key in row if loose(key) == loose(name)), None)


def _text(value: Any) -> str | None:
    text = value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if text is None or text.isascii() else text.encode(errors="replace").decode()
