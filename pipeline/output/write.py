"""Writes every output inside the pipeline, so that a launcher need not wait."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from apache_beam.pvalue import AsIter, PCollection

from pipeline.notable import Notable
from pipeline.output import assignments, tables
from pipeline.output.folder import SUMMARY, Folder, shard_name
from pipeline.output.keeping import Kept
from pipeline.report.page import report
from transforms.core.labels.labelling import Labels
from transforms.core.labels.summary import Fit
from transforms.graph.carrying import carried_types
from transforms.graph.merges import merged, premerged
from transforms.graph.steps import Transform, step
from transforms.model import model_of
from transforms.tables.carrying import Types
from transforms.tables.features import Features

FORMAT_VERSION = 1


@dataclass(frozen=True)
class AboutInput:
    """The summary's `input` entry."""

    path: str
    files: int
    columns: list[str]
    id_column: str | None
    weight_column: str | None


@dataclass(frozen=True)
class Output:
    folder: Folder
    chosen: Features
    partitions: int
    about_input: AboutInput
    kept: Kept | None = None
    format: str = "parquet"


@dataclass(eq=False)
class WriteResults(Transform):
    """Takes the partitions' `Labels`. `conclusion` holds a `Fit`, or the summary of a labelling."""

    output: Output
    conclusion: PCollection
    partitions: PCollection

    def expand(self, labels: PCollection) -> PCollection:
        output = self.output
        typed = output.kept.columns if output.kept and output.format == "parquet" else ()
        types = carried_types(self.partitions, typed, output.partitions, "Types")
        notable = labels | "WriteAssignments" >> step(_write_shard, output, types)
        notable = premerged(notable, Notable.merge, self.output.partitions)
        return self.conclusion | "Publish" >> step(_publish, self.output, AsIter(notable))


def _write_shard(labels: Labels, output: Output, types: Types) -> tuple[int, Notable]:
    index = labels.block.partition.index
    name = shard_name(index, output.format)
    staged = output.folder.stage(name, assignments.encoded(labels, output.kept, types, output.format))
    return index, Notable.of(labels, output.chosen, {name: staged})


def _publish(conclusion: Fit | dict[str, Any], output: Output, parts: Iterable[tuple[int, Notable]]) -> None:
    notable, chosen = merged(parts, Notable.merge), output.chosen
    summary = {
        "format_version": FORMAT_VERSION,
        **(conclusion.summary if isinstance(conclusion, Fit) else conclusion),
        "outliers_listed": len(notable.outliers),
        "input": asdict(output.about_input),
    }
    files = {
        SUMMARY: (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode(),
        "outliers.csv": tables.outliers(notable.outliers, chosen),
    }
    if isinstance(conclusion, Fit):
        files["centers.csv"] = tables.centers(conclusion, notable, chosen)
        files["model.json"] = model_of(conclusion.model, chosen).to_json().encode()
        files["report.html"] = report(conclusion, summary, notable, chosen).encode(errors="replace")
    output.folder.publish(files, notable.shards)
