"""The PCollection entry, as a user would write it: rows in, one element each, and labels out.

Usage: python -m benchmarks.pcollection INPUT OUTPUT K Z
"""

import json
import sys
from pathlib import Path
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from transforms import Assignment, KMeansWithOutliers, Model, Plan


def _rows(table: pa.Table) -> Any:
    return np.column_stack([column.to_numpy() for column in table.columns])


def _record(assignment: Assignment) -> dict[str, int]:
    return {"cluster": assignment.cluster}


def _save(model: Model, output: str) -> None:
    Path(output, "centers.json").write_text(json.dumps(model.centers))


def main(source: str, output: str, k: str, z: str) -> None:
    Path(output).mkdir(parents=True, exist_ok=True)
    with beam.Pipeline(FnApiRunner(), PipelineOptions(["--direct_num_workers=0"])) as pipeline:
        points = pipeline | beam.io.ReadFromParquetBatched(source) | beam.FlatMap(_rows)
        result = points | KMeansWithOutliers(Plan(k=int(k), z=z, centers="means"))
        records = result.assignments | beam.Map(_record)
        _ = records | beam.io.WriteToParquet(f"{output}/labels", pa.schema([("cluster", pa.int32())]))
        _ = result.model | beam.Map(_save, output)


if __name__ == "__main__":
    main(*sys.argv[1:])
