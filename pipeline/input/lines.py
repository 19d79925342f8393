"""Plain text: one string on each line, in a column called `text`."""

from collections.abc import Mapping

import pyarrow as pa

from pipeline.input import records
from pipeline.input.table import Column, Segment, Want
from pipeline.input.text import TextFile


class LinesFile(TextFile):
    extensions = ()
    textual = True

    def _sniff(self, head: bytes, whole: bool) -> int:
        self.columns, self.guesses = [Column("text", "text")], ("one point on each line",)
        begin = sum(map(len, head.splitlines(keepends=True)[: self.reading.skip_rows or 0]))
        if self.reading.header and (spans := records.spans(head[begin:], None)):
            begin += spans[0][1]
        return begin

    def _parse(self, data: bytes, segment: Segment, wanted: Mapping[str, Want]) -> dict[str, pa.Array]:
        return {"text": pa.array(self._lines(data, segment), pa.string())}
