"""From flags to a job: everything that can be checked before launch is checked here."""

from __future__ import annotations

import argparse
import logging
import uuid
from dataclasses import dataclass, replace

from pipeline import example, storage
from pipeline.flags import EXAMPLE_OUTPUT, given
from pipeline.input import advice, features, formats
from pipeline.input.matrix import RowNumbers, StoredMatrix
from pipeline.input.source import Input, sample_of
from pipeline.input.table import Reading, TableFile
from pipeline.input.values import Piece
from pipeline.output.folder import Folder
from pipeline.output.write import Output
from transforms.core.coreset import census, paper, rounds
from transforms.core.errors import InputError, unknown
from transforms.core.metrics import resolve_metric
from transforms.core.metrics.base import Metric
from transforms.core.model import Model
from transforms.core.plan import Plan
from transforms.core.points import footprint
from transforms.core.runtime.threads import in_parallel

_LOG = logging.getLogger(__name__)
#: Up to this many bytes of text, the launcher finds the rows itself, which saves the runner two stages.
_SCANNED_AT_LAUNCH = 32 << 20
#: The flags that a saved model has settled.
_FITTING = set(Plan.__dataclass_fields__) - {"metric", "partitions", "seed"}


@dataclass(frozen=True)
class Job:
    input: Input
    #: The input's segments, unless the pipeline has to scan for them.
    pieces: list[Piece] | None
    output: Output
    plan: Plan
    #: If there is one, the job labels and does not fit.
    model: Model | None


def prepare(flags: argparse.Namespace) -> Job:
    flags = _with_example(flags) if flags.input is None and flags.model is None else flags
    for name in ("input", "output"):
        if not getattr(flags, name):
            raise InputError(f"Give --{name}, as in --input=data.csv --output=results.")
    if flags.format not in (None, *formats.FORMATS):
        raise unknown("--format", flags.format, formats.FORMATS)
    metric = flags.metric if flags.metric != "precomputed" else RowNumbers(flags.input)
    model = _read_model(flags, metric) if flags.model else None
    settled = (
        {"k": 1, "metric": model._metric, "objective": model.objective} if model else {"metric": metric or "euclidean"}
    )
    plan = Plan(**{**given(flags, Plan), **settled})

    folder, selection = (
        Folder(storage.absolute(flags.output), uuid.uuid4().hex),
        features.Selection(**given(flags, features.Selection)),
    )
    saved = model._input if model else {}
    named = (*selection.columns, *selection.exclude_columns, selection.id_column, selection.weight_column)
    reading = Reading(**given(flags, Reading), kind=plan.space.kind, named=tuple(filter(None, named)))
    files = formats.open_input(flags.input, reading, folder.path)
    chosen = features.choose(files, plan.space, selection, saved)
    _say_what_is_read(files, chosen)

    source = Input(files, chosen, None if model else folder.run)
    small = sum(file.stamp[0] for file in files if file.scans()) <= _SCANNED_AT_LAUNCH
    pieces = source.pieces(in_parallel(source.scan, source.scans())) if small else None
    plan, bytes_per_point = _tried(plan, source, pieces or [], model)
    n = sum(file.rows for file in files) if pieces is None else sum(map(len, pieces))
    if pieces and not model and sample_of(files[0], chosen).plain_rows is not None:
        census.check_size(plan, n, n)
    if plan.gamma is not None and chosen.weight_column is None:
        paper.check_memory(plan, n, n, bytes_per_point)
    partitions = rounds.partition_count(plan, n, bytes_per_point)

    folder.prepare(bool(flags.overwrite), [*(file.path for file in files), storage.absolute(flags.model or ".")])
    about = {
        "path": flags.input,
        "files": len(files),
        "columns": chosen.names,
        "id_column": chosen.id_column,
        "weight_column": chosen.weight_column,
    }
    return Job(source, pieces, Output(folder, chosen, partitions, about), replace(plan, partitions=partitions), model)


def _with_example(flags: argparse.Namespace) -> argparse.Namespace:
    """The example's own folder holds nothing of the user's, so a second run may replace it."""
    output, data = flags.output or EXAMPLE_OUTPUT, example.example_csv()
    name = storage.join(output, "example.csv")
    with storage.failing(f"Cannot write to {output}", "Give another --output."):
        path = storage.absolute(name)
        there = storage.exists(path)
        if there and storage.read(path) != data:
            raise InputError(f"{name} is not the generated example. Give it as --input, or give another --output.")
        if not there:
            storage.write(path, data)
    _LOG.info("No --input was given, so this clusters a generated example: %s", name)
    defaults = {"input": name, "output": output, "z": example.Z, "id_column": example.ID}
    defaults.update({} if flags.sweep_k else {"k": example.K})
    chosen = {name: value for name, value in vars(flags).items() if value is not None}
    overwrite = {"overwrite": True} if flags.output is None and there else {}
    return argparse.Namespace(**{**vars(flags), **defaults, **overwrite, **chosen})


def _read_model(flags: argparse.Namespace, metric: str | Metric | None) -> Model:
    if fitting := sorted(_FITTING & set(given(flags, Plan))):
        raise InputError(f"--model labels by its saved centers, scaling and threshold. Leave out --{fitting[0]}.")
    with storage.failing(f"Cannot read {flags.model}", "Give --model the model.json that a run wrote."):
        text = storage.read(storage.absolute(flags.model))
    try:
        return Model.from_json(text, metric=metric and resolve_metric(metric))
    except InputError as error:
        raise InputError(f"{flags.model}: {error}") from error


def _say_what_is_read(files: list[TableFile], chosen: features.Features) -> None:
    first = files[0]
    more = f" and {len(files) - 1:,} more file{'s' * (len(files) > 2)}" if len(files) > 1 else ""
    _LOG.info("Reading %s%s%s", first.name, more, f" ({', '.join(first.guesses)})" if first.guesses else "")
    for title, names in (("Columns", chosen.names), ("Not used", chosen.left_out)):
        if names:
            rest = f" and {len(names) - 30:,} more" if len(names) > 30 else ""
            _LOG.info("%s: %s%s", title, ", ".join(names[:30]), rest)


def _tried(plan: Plan, source: Input, pieces: list[Piece], model: Model | None) -> tuple[Plan, float]:
    """Tries the metric on the first rows. Returns the plan to run, and about how many bytes a point takes."""
    file, chosen = source.files[0], source.chosen
    if chosen.form == "index":
        return (plan if model else replace(plan, metric=StoredMatrix(file))), 8
    sample = sample_of(file, chosen)
    rows = sample.read()
    values = rows.values
    if model is None:
        for warning in (*advice.about_gaps(sample, rows), *advice.about_columns(values, chosen, plan, pieces)):
            _LOG.warning(warning)
        if chosen.boxed:
            plan = replace(plan, metric=plan.space.tried_on(values))
    return plan, footprint(values) / len(values) if len(values) else 8 * chosen.width
