"""Assembles a job's graph from the library's transforms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import AsIter, PBegin, PCollection

from pipeline.job import Job
from pipeline.labelling import LabelPartitions
from pipeline.output.write import WriteResults
from transforms.assign import AssignBlocks
from transforms.core.partitions.partition import Partition
from transforms.files.base import Piece
from transforms.files.source import Input, Scan
from transforms.graph.merges import spread
from transforms.graph.progress import Advance
from transforms.graph.steps import Transform, step
from transforms.kmeans import find_centers
from transforms.seed import PartitionAndSeed

_SCANNING = "Finding the rows"


def build(pipeline: beam.Pipeline, job: Job) -> None:
    partitions = pipeline | DescribePartitions(job.opened.input, job.opened.pieces, job.output.partitions)
    if job.model is None:
        partitions |= PartitionAndSeed(job.opened.plan)
        labels, conclusion = partitions | "AssignClusters" >> AssignBlocks(
            job.opened.plan, find_centers(partitions, job.opened.plan)
        )
    else:
        labels, conclusion = partitions | LabelPartitions(job.model, job.output.partitions)
    _ = labels | WriteResults(job.output, conclusion)


@dataclass(eq=False)
class DescribePartitions(Transform):
    """Yields up to `count` partitions, spread among the workers. Without `pieces`, it first scans the files."""

    input: Input
    pieces: list[Piece] | None
    count: int

    def expand(self, begin: PBegin) -> PCollection:
        once = begin | beam.Impulse()
        if self.pieces is None:
            scans = spread(once | "ListScans" >> step(_scans, self.input, many=True), "Scans")
            scanned = AsIter(scans | "Scan" >> step(_scan, self.input))
            numbered = once | "Cut" >> step(_cut_scanned, self.input, self.count, scanned, many=True)
        else:
            numbered = once | "Cut" >> step(_cut, self.input, self.count, self.pieces, many=True)
        partitions = spread(numbered, "Partitions")
        partitions.element_type = Partition
        return partitions


def _scans(_: bytes, source: Input) -> list[tuple[int, tuple[int, Scan]]]:
    return list(enumerate(enumerate(source.scans())))


def _scan(numbered: tuple[int, Scan], source: Input) -> tuple[Scan, Any]:
    part, scan = numbered
    Advance(_SCANNING, part).log()
    scanned = source.scan(scan)
    Advance(_SCANNING, part, sum(chunk.walks[0].rows for chunk in scanned[1])).log()
    return scanned


def _cut_scanned(
    _: bytes, source: Input, count: int, scanned: Iterable[tuple[Scan, Any]]
) -> list[tuple[int, Partition]]:
    return _cut(_, source, count, source.pieces(scanned))


def _cut(_: bytes, source: Input, count: int, pieces: list[Piece]) -> list[tuple[int, Partition]]:
    return list(enumerate(source.partitions(pieces, count)))
