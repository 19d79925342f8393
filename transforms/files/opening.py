"""All that can be learnt of files before a job is launched: their columns, their size, and what looks wrong."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

from transforms.core.coreset import counting
from transforms.core.coreset.statistics import exponent_of
from transforms.core.errors import InputError, ParameterNames, unknown
from transforms.core.metrics.sparse import for_sparse_rows
from transforms.core.model import Labeller
from transforms.core.partitions.partition import DatasetStats
from transforms.core.plan import Plan
from transforms.core.points import Array, footprint
from transforms.core.runtime.threads import in_parallel
from transforms.core.strategies import strategy_for
from transforms.files import formats
from transforms.files.base import Piece, Reading, TableFile
from transforms.files.matrix import StoredMatrix
from transforms.files.npy import NpyFile
from transforms.files.source import FileRows, Input
from transforms.tables.features import Features, Skipping
from transforms.tables.points import rows_of
from transforms.tables.roles import Selection, choose, earlier_features, kept_sparse
from transforms.tables.settling import SPREAD_VALUES, advise, say_what_is_used

_LOG = logging.getLogger(__name__)
#: Up to this many bytes of text, the launcher finds the rows itself, which saves the runner two stages.
_SCANNED_AT_LAUNCH = 32 << 20
#: The spread of a column is judged by the starts of this many segments.
_SPREAD_PIECES = 4


@dataclass(frozen=True)
class Opened:
    input: Input
    #: The input's segments, unless the pipeline has to scan for them.
    pieces: list[Piece] | None
    #: With its `partitions` settled, and its metric tried.
    plan: Plan
    #: Exact if there are `pieces`, and otherwise an estimate.
    rows: int


def open_to_fit(
    pattern: str, reading: Reading, selection: Selection, plan: Plan, run: str, output: str | None
) -> Opened:
    """`run` names the run in the cache. Files in the `output` folder are no input."""
    plan = replace(plan, missing=reading.missing) if reading.missing == "keep" or plan.missing == "error" else plan
    reading = replace(reading, missing=plan.missing) if reading.missing == "error" else reading
    skipping = Skipping.of(reading.missing, plan.resolved_metric, plan.scale != "none")
    opened = _open(pattern, reading, selection, plan, earlier_features(plan, selection), skipping, output)
    source, pieces, n, plan = replace(opened.input, run=run), opened.pieces, opened.rows, opened.plan
    first, chosen = source.files[0], source.chosen
    values = advise(first, chosen, plan, lambda: _spread_sample(opened), ParameterNames())
    if chosen.form == "index":
        plan = replace(plan, metric=StoredMatrix(first))
    if chosen.boxed:
        plan = replace(plan, metric=plan.resolved_metric.tried_on(values))
    if plan.resolved_metric.scalable:
        source = replace(source, ordinary=exponent_of(values) == 0)
    if pieces and FileRows((first.sample,), chosen).plain_rows is not None:
        counting.check_size(plan, DatasetStats(n, n, 0, None))
    counting.check_provable(plan, n, chosen.width)
    if chosen.weight_column is None:
        strategy_for(plan).check_memory(n, n, _bytes_per_point(values, chosen))
    return _partitioned(Opened(source, pieces, plan, n), values)


def open_to_label(
    pattern: str,
    reading: Reading,
    selection: Selection,
    model: Labeller,
    saved: Features | None,
    partitions: int | None,
    output: str | None,
) -> Opened:
    plan = Plan(k=1, metric=model.metric, objective=model.objective, partitions=partitions)
    skipping = Skipping.of(reading.missing, model.metric, model.scaler is not None)
    opened = _open(pattern, reading, selection, plan, saved, skipping, output)
    return _partitioned(opened, rows_of(opened.input.files[0].sample, opened.input.chosen).values)


def _open(
    pattern: str,
    reading: Reading,
    selection: Selection,
    plan: Plan,
    saved: Features | None,
    skipping: Skipping,
    output: str | None,
) -> Opened:
    if reading.format not in (None, *formats.FORMATS):
        raise unknown("`format`", reading.format, formats.FORMATS)
    files = formats.open_input(pattern, replace(reading, kind=plan.resolved_metric.kind, named=selection.named), output)
    chosen = (
        _matrix(files, selection)
        if plan.resolved_metric.kind == "index"
        else choose(files, plan.resolved_metric, selection, saved, skipping)
    )
    first = files[0]
    chosen = kept_sparse(chosen, first, plan) if saved is None else chosen
    if chosen.form == "sparse" and not plan.resolved_metric.sparse:
        plan = replace(plan, metric=for_sparse_rows(plan.resolved_metric))
    more = f" and {len(files) - 1:,} more file{'s' * (len(files) > 2)}" if len(files) > 1 else ""
    _LOG.info("Reading %s%s%s", first.name, more, f" ({', '.join(first.guesses)})" if first.guesses else "")
    say_what_is_used(chosen)
    source = Input(files, chosen, None)
    if sum(file.stored.size for file in files if file.scans()) > _SCANNED_AT_LAUNCH:
        return Opened(source, None, plan, sum(file.rows for file in files))
    pieces = source.pieces(in_parallel(source.scan, source.scans()))
    return Opened(source, pieces, plan, sum(map(len, pieces)))


def _matrix(files: list[TableFile], selection: Selection) -> Features:
    if len(files) > 1 or not isinstance(files[0], NpyFile) or selection != Selection():
        raise InputError('`metric="precomputed"` takes one .npy matrix as its input, and has no columns to name.')
    return Features(features=(), form="index")


def _spread_sample(opened: Opened) -> Array:
    source = opened.input
    pieces = opened.pieces or [file.sample for file in source.files]
    most = SPREAD_VALUES // _SPREAD_PIECES // source.chosen.width + 1
    starts = (replace(piece, stop=min(piece.stop, most)) for piece in pieces[:: -(-len(pieces) // _SPREAD_PIECES)])
    return FileRows(tuple(starts), source.chosen).read().values


def _partitioned(opened: Opened, values: Array) -> Opened:
    count = strategy_for(opened.plan).partition_count(opened.rows, _bytes_per_point(values, opened.input.chosen))
    return replace(opened, plan=replace(opened.plan, partitions=count))


def _bytes_per_point(values: Array, chosen: Features) -> float:
    return footprint(values) / len(values) if len(values) else 8 * chosen.width
