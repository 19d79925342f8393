"""--model: labels files by a saved model, in one pass."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.pvalue import AsIter, PCollection

from pipeline.input.npy import NpyFile
from pipeline.input.source import FileRows
from transforms.core.errors import InputError
from transforms.core.labels.labelling import Labels, Totals
from transforms.core.labels.summary import describe
from transforms.core.model import Model, label_nearest
from transforms.core.partitions.partition import Census, Partition
from transforms.core.plan import POWERS
from transforms.core.points import Floats, Ints, tiles
from transforms.graph.merges import in_order, premerged
from transforms.graph.steps import Transform, count, step


@dataclass(eq=False)
class LabelPartitions(Transform):
    """Returns the partitions' `Labels`, and the one summary."""

    model: Model
    partitions: int

    def expand(self, partitions: PCollection) -> Any:
        labels = partitions | "Label" >> step(_label, self.model)
        totals = premerged(labels | "Totals" >> step(_totals), _merge, self.partitions)
        once = partitions.pipeline | "Once" >> beam.Impulse()
        return labels, once | "Conclude" >> step(_conclude, self.model, AsIter(totals))


def _label(partition: Partition, model: Model) -> Labels:
    metric = model._metric
    block = replace(partition, census=Census(0, 0, 0, model._scaler)).load(metric)
    found = _look_up(partition, model) if metric.kind == "index" else metric.nearest(block.points, model._points)
    cluster, nearest, distance = label_nearest(model, *found)
    kept = block.weights * (cluster >= 0)
    totals = Totals.of(cluster, nearest, distance, kept, len(model.centers), POWERS[model.objective])
    for name, amount in (("read", len(block)), ("skipped", block.rows.skipped), ("trimmed", totals.outliers)):
        count(f"points_{name}", amount)
    return Labels(block, cluster, nearest, distance, totals)


def _look_up(partition: Partition, model: Model) -> tuple[Ints, Floats]:
    """Under a precomputed metric, each new row holds its distances to the points that the model was fitted on."""
    assert isinstance(partition.source, FileRows)
    (piece,), centers = partition.source.pieces, list(model.centers)
    file = piece.file
    assert isinstance(file, NpyFile)
    if file.width <= max(centers):
        raise InputError(
            f"{file.name} has {file.width} columns. It needs one for each point that the model was fitted on."
        )
    with file.guarded():
        parts = tiles(len(piece), (1 << 22) // file.width)
        matrix = np.vstack(
            [file.matrix(piece.start + part.start, piece.start + part.stop)[:, centers] for part in parts]
        )
    for row, _ in np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))[:1]:
        raise InputError(f"{file.place(piece.start + row)}: distances must be finite and not negative.")
    return matrix.argmin(axis=1), matrix.min(axis=1).astype(np.float64)


def _totals(labels: Labels) -> tuple[int, tuple[Totals, int]]:
    return labels.block.partition.index, (labels.totals, labels.block.rows.skipped)


def _merge(parts: Sequence[tuple[Totals, int]]) -> tuple[Totals, int]:
    return Totals.merge([totals for totals, _ in parts]), sum(skipped for _, skipped in parts)


def _conclude(_: bytes, model: Model, parts: Iterable[tuple[int, tuple[Totals, int]]]) -> dict[str, Any]:
    totals, skipped = _merge(in_order(parts))
    return {
        "n": int(totals.sizes.sum()) + totals.outliers,
        "skipped_rows": skipped,
        "k": len(model.centers),
        "z": totals.outliers,
        **describe(totals),
        "outlier_threshold": model.threshold,
        "settings": {"metric": model._metric.name, "objective": model.objective},
    }
