"""Plain text: one string on each line, in a column called `text`."""

from collections.abc import Mapping

import pyarrow as pa

from transforms.files.base import Segment
from transforms.files.text import boundaries
from transforms.files.text.base import TextFile
from transforms.tables.columns import Column, Columns
from transforms.tables.table import Want


class LinesFile(TextFile):
    extensions = ()
    textual = True

    def _sniff(self, head: bytes, whole: bool) -> int:
        self.columns, self.guesses = Columns([Column("text", "text")]), ("one point on each line",)
        begin = sum(map(len, head.splitlines(keepends=True)[: self.reading.skip_rows or 0]))
        if self.reading.header and (spans := boundaries.spans(head[begin:], None)):
            begin += spans[0][1]
        return begin

    def _parse(self, data: bytes, segment: Segment, wanted: Mapping[str, Want]) -> dict[str, pa.Array]:
        return {"text": pa.array(self._lines(data, segment), pa.string())}
