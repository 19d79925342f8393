"""Labels a partition of files by a saved model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transforms.core.checks import POWERS
from transforms.core.errors import BadPoint, InputError
from transforms.core.labels.labelling import Labels, Totals
from transforms.core.metrics.precomputed import looked_up
from transforms.core.model import Labeller
from transforms.core.partitions.partition import DatasetStats, Partition
from transforms.core.points import Floats, Ints, tiles
from transforms.files.npy import NpyFile
from transforms.files.source import FileRows
from transforms.graph.progress import working
from transforms.graph.steps import count

_VALUES_AT_ONCE = 1 << 22


def label_partition(partition: Partition, model: Labeller) -> Labels:
    metric = model.metric
    block = replace(partition, stats=DatasetStats(0, 0, 0, model.scaler)).load(metric)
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
