"""--model: labels files by a saved model, in one pass."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.pvalue import AsIter, PCollection

from transforms.core.errors import BadPoint, InputError
from transforms.core.labels.labelling import Labels, Totals
from transforms.core.labels.summary import describe
from transforms.core.metrics.precomputed import looked_up
from transforms.core.model import Labeller
from transforms.core.partitions.partition import Census, Partition
from transforms.core.partitions.rows import Skipped
from transforms.core.plan import POWERS
from transforms.core.points import Floats, Ints, tiles
from transforms.files.npy import NpyFile
from transforms.files.source import FileRows
from transforms.graph.merges import in_order, premerged
from transforms.graph.progress import working
from transforms.graph.steps import Transform, count, step

_LOG = logging.getLogger(__name__)
_VALUES_AT_ONCE = 1 << 22


@dataclass(eq=False)
class LabelPartitions(Transform):
    """Returns the partitions' `Labels`, and the one summary."""

    model: Labeller
    partitions: int

    def expand(self, partitions: PCollection) -> Any:
        labels = partitions | "Label" >> step(_label, self.model)
        totals = premerged(labels | "Totals" >> step(_totals), _merge, self.partitions)
        once = partitions.pipeline | "Once" >> beam.Impulse()
        return labels, once | "Conclude" >> step(_conclude, self.model, AsIter(totals))


def _label(partition: Partition, model: Labeller) -> Labels:
    metric = model.metric
    block = replace(partition, census=Census(0, 0, 0, model.scaler)).load(metric)
    with working("Labelling", partition):
        found = _look_up(partition, model) if metric.kind == "index" else metric.nearest(block.points, model.points)
    cluster = model.clusters(*found)
    kept = block.weights * (cluster >= 0)
    totals = Totals.of(cluster, *found, kept, len(model.centers), POWERS[model.objective])
    for name, amount in (("read", len(block)), ("skipped", block.rows.skipped.rows), ("trimmed", totals.outliers)):
        count(f"points_{name}", amount)
    return Labels(block, cluster, *found, totals)


def _look_up(partition: Partition, model: Labeller) -> tuple[Ints, Floats]:
    """Under a precomputed metric, each new row holds its distances to the points that the model was fitted on."""
    assert isinstance(partition.source, FileRows)
    (piece,), centers, parts = partition.source.pieces, list(model.centers), []
    file = piece.file
    assert isinstance(file, NpyFile)
    if file.width <= max(centers):
        raise InputError(
            f"{file.name} has {file.width} columns. It needs one for each point that the model was fitted on."
        )
    for part in tiles(len(piece), _VALUES_AT_ONCE // file.width):
        try:
            with file.guarded():
                parts.append(looked_up(file.matrix(piece.start + part.start, piece.start + part.stop), centers))
        except BadPoint as bad:
            raise InputError(f"{file.place(piece.start + part.start + bad.position)}: {bad.reason}") from None
    matrix = np.vstack(parts)
    return matrix.argmin(axis=1), matrix.min(axis=1)


def _totals(labels: Labels) -> tuple[int, tuple[Totals, Skipped]]:
    return labels.block.partition.index, (labels.totals, labels.block.rows.skipped)


def _merge(parts: Sequence[tuple[Totals, Skipped]]) -> tuple[Totals, Skipped]:
    return Totals.merge([totals for totals, _ in parts]), Skipped.merge([skipped for _, skipped in parts])


def _conclude(_: bytes, model: Labeller, parts: Iterable[tuple[int, tuple[Totals, Skipped]]]) -> dict[str, Any]:
    totals, skipped = _merge(in_order(parts))
    n = int(totals.sizes.sum()) + totals.outliers
    if warning := skipped.blame(n):
        _LOG.warning("%s", warning)
    return {
        "n": n,
        "skipped_rows": skipped.rows,
        "k": len(model.centers),
        "z": totals.outliers,
        **describe(totals),
        "outlier_threshold": model.threshold,
        "settings": {"metric": model.metric.name, "objective": model.objective},
    }
