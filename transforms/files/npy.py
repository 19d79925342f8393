"""numpy's .npy: a matrix of numbers, whose columns are called x0, x1 and so on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from transforms.core.errors import InputError
from transforms.core.points import Array
from transforms.files.base import Segment, TableFile, check_width
from transforms.tables.columns import Column, Columns
from transforms.tables.table import Want


class NpyFile(TableFile):
    extensions = (".npy",)
    packed = True

    def _open(self) -> None:
        with self.stored.stream() as file:
            try:
                short = np.lib.format.read_magic(file) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
                shape, self._by_column, self._dtype = header(file)
            except ValueError as error:
                raise OSError(str(error)) from error
            self._begin = file.tell()
        if len(shape) not in (1, 2) or self._dtype.kind not in "fiub":
            raise InputError(
                f"{self.name} holds {self._dtype} of shape {shape}. Save numbers, with a row for each point."
            )
        self.rows, self.width = shape[0], shape[1] if len(shape) == 2 else 1
        if self.stored.size < self._begin + self.rows * self.width * self._dtype.itemsize:
            raise EOFError("it ends too soon")
        self.head = Segment(0, self.rows, 0, 0) if self.rows else None
        narrow = np.can_cast(self._dtype, np.float32)
        # A matrix of distances is as wide as it is long, and has no columns in the usual sense.
        width = 0 if self.reading.kind == "index" else self.width
        check_width(self.name, width)
        self.columns = Columns(Column(f"x{j}", "number", narrow, stored=self._dtype.name) for j in range(width))

    def segments(self, scanned: Sequence[Any]) -> list[Segment]:
        return [self.head] if self.head else []

    def read(self, segment: Segment, start: int, stop: int, wanted: Mapping[str, Want]) -> dict[str, Any]:
        matrix = self.matrix(start, stop)
        return {name: matrix[:, int(name[1:])] for name in wanted}

    def matrix(self, start: int, stop: int) -> Array:
        count, size = stop - start, self._dtype.itemsize
        out = np.empty((self.width, count) if self._by_column else (1, count * self.width), self._dtype)
        with self.stored.for_arrow() as file:
            for j, run in enumerate(out):
                file.seek(self._begin + size * (j * self.rows + start if self._by_column else start * self.width))
                if file.readinto(run.view(np.uint8)) < run.nbytes:
                    raise EOFError("it ends too soon")
        out = out.astype(self._dtype.newbyteorder("="), copy=False)
        return out.T if self._by_column else out.reshape(count, self.width)
