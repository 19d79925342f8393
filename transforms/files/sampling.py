"""Rows from all over the input, before a job is launched. Files are often sorted, so their first rows will not do."""

from __future__ import annotations

from collections.abc import Sequence

from transforms.core.runtime.threads import in_parallel
from transforms.files.base import Piece, TableFile
from transforms.files.source import Input
from transforms.tables.features import Features
from transforms.tables.preparing import Sampler

#: Up to this many bytes of text, the launcher finds the rows itself, which saves the runner two stages.
_SCANNED_AT_LAUNCH = 32 << 20
#: A sample is made of this many runs of rows,
_RUNS = 32
#: unless the input has no more than this many times the rows that are wanted. Then all are read.
_NEARLY_ALL = 10


def is_small(files: Sequence[TableFile]) -> bool:
    """Whether their rows can be found at launch."""
    return sum(file.stored.size for file in files if file.scans()) <= _SCANNED_AT_LAUNCH


def all_pieces(files: Sequence[TableFile]) -> list[Piece]:
    source = Input(files, Features(features=(), form="index"), None)
    return source.pieces(in_parallel(source.scan, source.scans()))


def spread_pieces(files: Sequence[TableFile], rows: int, runs: int) -> list[Piece]:
    """At least about that many rows, if there are as many."""
    total = sum(file.rows for file in files)
    if is_small(files) and (total <= rows or any(file.scans() for file in files)):
        return all_pieces(files)
    files = [files[len(files) * at // runs] for at in range(runs)] if len(files) > runs else files
    total = sum(file.rows for file in files)
    return [piece for file in files for piece in file.probes(-(-runs * file.rows // total), -(-rows // runs))]


def sampler_of(files: Sequence[TableFile]) -> Sampler:
    def sample(rows: int) -> list[tuple[Piece, None]]:
        nearly_all = sum(file.rows for file in files) <= _NEARLY_ALL * rows
        return [(piece, None) for piece in spread_pieces(files, _NEARLY_ALL * rows if nearly_all else rows, _RUNS)]

    return Sampler(sample)
