"""svmlight and LIBSVM text: on each line a label, then index:value pairs. They are read as Spark's sparse vectors."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from transforms.core.errors import InputError
from transforms.core.sparse_rows import WIDTH
from transforms.files.base import Segment
from transforms.files.text.base import TextFile
from transforms.tables.columns import Column, Columns
from transforms.tables.table import Want
from transforms.tables.vectors import as_spark_vectors

_COMMENTS = re.compile(rb"(\s*#[^\r\n]*[\r\n])*")
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_LINE = r"(?s)^\s*(?P<label>[^\s:#]*)(?:\s+qid:(?P<qid>\d+))?(?P<pairs>\s[^#]*|)(?:#.*)?$"


def looks_like_svmlight(text: str) -> bool:
    """The first lines all have the form, and one has several pairs, which a time of day has not."""
    lines = [line for line in text.splitlines()[:50] if line.strip() and not line.startswith("#")]
    form = rf"[-+\d.,eE]+(\s+qid:\d+)?(\s+(0|[1-9]\d*):{_NUMBER})*\s*(#.*)?"
    whole = lines[:-1] or lines
    return all(re.fullmatch(form, line) for line in whole) and any(re.search(r"\d:\S+\s+\d+:", line) for line in whole)


class SvmlightFile(TextFile):
    """Its columns are `label`, `qid` and `features`. Indices are kept as written, whether they start at 0 or at 1."""

    extensions = (".svm", ".svmlight", ".libsvm")

    def _sniff(self, head: bytes, whole: bool) -> int:
        texts = [Column(name, "text", use="named") for name in ("label", "qid")[: 1 + (b"qid:" in head)]]
        self.columns, self.guesses = Columns([*texts, Column("features", "vector")]), ("svmlight",)
        begin = sum(map(len, head.splitlines(keepends=True)[: self.reading.skip_rows or 0]))
        comments = _COMMENTS.match(head, begin)
        return comments.end() if comments else begin

    def _parse(self, data: bytes, segment: Segment, wanted: Mapping[str, Want]) -> dict[str, pa.Array]:
        lines = pa.array(self._lines(data, segment), pa.string())
        parts = pc.extract_regex(lines, _LINE)
        for row in np.flatnonzero(pc.or_(parts.is_null(), pc.starts_with(lines, "#")))[:1]:
            raise self._malformed(segment.first_row + row, lines[row].as_py())
        pairs = pc.struct_field(parts, "pairs")
        return {name: self._vectors(pairs, segment) if name == "features" else parts.field(name) for name in wanted}

    def _vectors(self, texts: pa.Array, segment: Segment) -> pa.Array:
        lists = pc.ascii_split_whitespace(texts)
        filled = pc.not_equal(lists.flatten(), "")
        pairs, rows = lists.flatten().filter(filled), np.asarray(lists.value_parent_indices().filter(filled))
        sound = pc.match_substring_regex(pairs, rf"^\d{{1,9}}:({_NUMBER}|(?i:nan))$")
        for at in np.flatnonzero(pc.invert(sound))[:1]:
            raise self._malformed(segment.first_row + rows[at], pairs[at].as_py())
        halves, starts = pc.split_pattern(pairs, ":"), np.searchsorted(rows, np.arange(len(texts) + 1))
        return as_spark_vectors(starts, pc.list_element(halves, 0), pc.list_element(halves, 1), WIDTH)

    def _malformed(self, row: int, text: str) -> InputError:
        return InputError(
            f"{self.place(row)}: {text[:60]!r} is not svmlight, which has a label and then index:value pairs. "
            "Mend it, or give another `format`."
        )
