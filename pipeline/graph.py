"""Assembles a job's graph from the library's transforms."""

import apache_beam as beam

from pipeline.job import Job
from pipeline.labelling import LabelPartitions
from pipeline.output.write import WriteResults
from transforms.graph.reading import describe_partitions
from transforms.kmeans import cluster_blocks
from transforms.seed import PartitionAndSeed


def build(pipeline: beam.Pipeline, job: Job) -> None:
    points = pipeline | job.read
    if job.model is None:
        labels, conclusion = cluster_blocks(points, PartitionAndSeed(job.opened.plan))
    else:
        labels, conclusion = describe_partitions(points, job.opened) | LabelPartitions(job.model, job.output.partitions)
    _ = labels | WriteResults(job.output, conclusion)
