"""--model: labels files by a saved model, in one pass."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import AsIter, PCollection

from transforms.core.labels.labelling import Labels, Totals
from transforms.core.labels.summary import describe
from transforms.core.model import Labeller
from transforms.core.partitions.rows import Skipped
from transforms.graph.labelling import label_partition
from transforms.graph.merges import merged, premerged
from transforms.graph.steps import Transform, step

_LOG = logging.getLogger(__name__)


@dataclass(eq=False)
class LabelPartitions(Transform):
    """Returns the partitions' `Labels`, and the one summary."""

    model: Labeller
    partitions: int

    def expand(self, partitions: PCollection) -> Any:
        labels = partitions | "Label" >> step(label_partition, self.model)
        totals = premerged(labels | "Totals" >> step(_totals), _merge, self.partitions)
        once = partitions.pipeline | "Once" >> beam.Impulse()
        return labels, once | "Conclude" >> step(_conclude, self.model, AsIter(totals))


def _totals(labels: Labels) -> tuple[int, tuple[Totals, Skipped]]:
    return labels.block.partition.index, (labels.totals, labels.block.rows.skipped)


def _merge(parts: Sequence[tuple[Totals, Skipped]]) -> tuple[Totals, Skipped]:
    return Totals.merge([totals for totals, _ in parts]), Skipped.merge([skipped for _, skipped in parts])


def _conclude(_: bytes, model: Labeller, parts: Iterable[tuple[int, tuple[Totals, Skipped]]]) -> dict[str, Any]:
    totals, skipped = merged(parts, _merge)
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
