"""BigQuery in and out: the same rows, with a cluster on each. It needs the gcp extra.

Usage: python examples/bigquery.py SOURCE_TABLE TARGET_TABLE --project=PROJECT --temp_location=gs://BUCKET/temp

The first table has the columns flat (STRING), price and size. This has never run against BigQuery, and Beam has no
option that points it at an emulator. The tests check its graph, and run it with stand-ins for the two ends.
"""

import sys

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from transforms import KMeansWithOutliers, Plan

SCHEMA = "flat:STRING,price:FLOAT,size:FLOAT,cluster:INTEGER,nearest_cluster:INTEGER,distance:FLOAT"


def build(pipeline: beam.Pipeline, source: str, target: str) -> None:
    read = beam.io.ReadFromBigQuery(table=source, method="DIRECT_READ", selected_fields=["flat", "price", "size"])
    result = pipeline | read | KMeansWithOutliers(Plan(k=5, z="1%", scale="robust"), columns=["price", "size"])
    _ = result.rows | beam.io.WriteToBigQuery(target, schema=SCHEMA, write_disposition="WRITE_EMPTY")


if __name__ == "__main__":
    with beam.Pipeline(options=PipelineOptions(sys.argv[3:])) as main:
        build(main, *sys.argv[1:3])
