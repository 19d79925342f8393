"""Cuts files into partitions: small descriptions of rows, which each round reads again."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from transforms.core.errors import InputError
from transforms.core.partitions.partition import Partition
from transforms.core.partitions.rows import Rows, Skipped, Source
from transforms.core.points import Array, Ints, concatenate, objects
from transforms.files import storage
from transforms.files.base import Piece, TableFile
from transforms.tables.carrying import Types, carried, merge_types, types_of
from transforms.tables.columns import Column, Columns
from transforms.tables.features import Features
from transforms.tables.points import rows_of
from transforms.tables.roles import all_columns

#: A scan's file and number.
Scan = tuple[int, int]


@dataclass(frozen=True)
class FileRows(Source):
    pieces: tuple[Piece, ...]
    chosen: Features
    run: str | None = None
    ordinary: bool = False
    #: Every column of every file, but for the fields of structs.
    all_columns: Columns = field(default_factory=Columns)

    @property
    def features(self) -> Features:
        return self.chosen

    @property
    def size(self) -> int:
        return sum(map(len, self.pieces))

    @property
    def plain_rows(self) -> int | None:  # type: ignore[override]
        skips = self.chosen.skipping.incomplete or self.chosen.keeps_missing
        return None if skips or self.chosen.weight_column else self.size

    @property
    def slow(self) -> bool:  # type: ignore[override]
        return not self.pieces[0].file.packed or any(feature.role != "number" for feature in self.chosen.features)

    def read(self) -> Rows:
        parts = self._each(lambda piece: _rows(piece, self.chosen), self.pieces)
        if len(parts) == 1:  # Arrow's arrays are read-only, and kernels would copy such a one at each call.
            dense = isinstance(parts[0].values, np.ndarray)
            return replace(parts[0], values=np.require(parts[0].values, requirements="W")) if dense else parts[0]
        skipped = Skipped.merge([part.skipped for part in parts])
        kept = (
            start + (np.arange(len(part.values)) if part.kept is None else part.kept)
            for start, part in zip(self._starts(), parts, strict=False)
        )
        return Rows(
            concatenate([part.values for part in parts]),
            np.concatenate([part.weights for part in parts if part.weights is not None])
            if self.chosen.weight_column
            else None,
            pa.concat_arrays([part.ids for part in parts]) if self.chosen.id_column else None,
            skipped,
            np.concatenate(list(kept)) if skipped.rows else None,
            pa.concat_tables([part.cells for part in parts]) if self.chosen.encoded else None,
            all(part.moderate for part in parts),
        )

    def head(self, rows: int) -> FileRows:
        starts = zip(self.pieces, self._starts(), strict=False)
        pieces = (
            replace(each, stop=min(each.stop, each.start + rows - start)) for each, start in starts if start < rows
        )
        return replace(self, pieces=tuple(pieces), run=None)

    def check_unchanged(self) -> None:
        self._each(TableFile.check_unchanged, list({piece.file.path: piece.file for piece in self.pieces}.values()))

    def _each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Small remote files are mostly waited for."""
        waiting = not self.pieces[0].file.stored.local and self.pieces[0].file is not self.pieces[-1].file
        return storage.at_once(function, items) if waiting else list(map(function, items))

    def origins(self, rows: Rows, positions: Ints) -> tuple[Ints, Ints]:
        """The piece that each of those points is in, and its row in that piece's file."""
        starts = np.array(self._starts()[:-1])
        places = positions if rows.kept is None else rows.kept[positions]
        if len(starts) == 1:
            return np.zeros(len(places), np.int64), places + self.pieces[0].first_row
        pieces = np.searchsorted(starts, places, side="right") - 1
        return pieces, places + (np.array([piece.first_row for piece in self.pieces]) - starts)[pieces]

    def names(self, rows: Rows, positions: Ints) -> tuple[Array, Ints]:
        pieces, numbers = self.origins(rows, positions)
        return objects(piece.file.name for piece in self.pieces)[pieces], numbers

    def carried(self, rows: Rows, columns: Sequence[Column], types: Types) -> pa.Table:
        """Those columns, for the rows that were not skipped."""

        def read(piece: Piece) -> pa.Table:
            with piece.file.guarded():
                return carried(piece, columns, types)

        try:
            table = pa.concat_tables(self._each(read, self.pieces), promote_options="permissive")
        except (pa.ArrowException, TypeError) as error:
            raise InputError(f"The files differ in a column's type ({error}). Give them one schema.") from error
        return table if rows.kept is None else table.take(rows.kept)

    def types(self, columns: Sequence[Column]) -> Types:
        return merge_types(self._each(lambda piece: types_of(piece, columns), self.pieces))

    def locate(self, rows: Rows, position: int) -> str:
        (piece,), (row,) = self.origins(rows, np.array([position]))
        return self.pieces[piece].file.place(row)

    def _starts(self) -> list[int]:
        return [0, *accumulate(map(len, self.pieces))]


def _rows(piece: Piece, chosen: Features) -> Rows:
    with piece.file.guarded():
        return rows_of(piece, chosen)


@dataclass(frozen=True)
class Input:
    """The files, and how to cut them."""

    files: Sequence[TableFile]
    chosen: Features
    run: str | None
    #: Whether the first rows hold values of ordinary size.
    ordinary: bool = False

    @property
    def columns(self) -> tuple[Column, ...]:
        """Every column of every file, but for the fields of structs."""
        return all_columns(self.files).outermost()

    def scans(self) -> list[Scan]:
        return [(at, number) for at, file in enumerate(self.files) for number in range(file.scans())]

    def scan(self, scan: Scan) -> tuple[Scan, Any]:
        return scan, self.files[scan[0]].scan(scan[1])

    def pieces(self, scanned: Iterable[tuple[Scan, Any]]) -> list[Piece]:
        """Every segment, whole but for any footer, in order."""
        found: list[list[Any]] = [[] for _ in self.files]
        for (at, _), result in sorted(scanned, key=lambda pair: pair[0]):
            found[at].append(result)
        pieces = []
        for file, results in zip(self.files, found, strict=True):
            with file.guarded():
                segments = file.segments(results)
            end = sum(segment.rows for segment in segments) - file.footer
            pieces += [Piece(file, s, 0, min(s.rows, end - s.first_row)) for s in segments if s.first_row < end]
        return pieces

    def partitions(self, whole: Sequence[Piece], count: int) -> Iterator[Partition]:
        """Up to `count` of nearly equal size. A cut close to a segment's edge moves there, to save reading it twice."""
        edges, columns = [0, *accumulate(map(len, whole))], Columns(self.columns)
        cuts = []
        for number in range(count + 1):
            cut = edges[-1] * number // count
            after = bisect.bisect_left(edges, cut)
            edge = min(edges[max(0, after - 1) : after + 1], key=lambda edge: abs(edge - cut))
            cuts.append(edge if abs(edge - cut) <= edges[-1] / count / 5 else cut)
        for index, (start, stop) in enumerate(pairwise(sorted(set(cuts)))):
            pieces = tuple(
                Piece(
                    whole[at].file, whole[at].segment, max(0, start - edges[at]), min(stop, edges[at + 1]) - edges[at]
                )
                for at in range(bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop))
            )
            yield Partition(index, FileRows(pieces, self.chosen, self.run, self.ordinary, columns))
