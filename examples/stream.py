"""Fit on history, and flag a stream. A TestStream stands in for Pub/Sub or Kafka, so that this runs anywhere."""

import sys
from pathlib import Path

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.test_stream import TestStream

from transforms import KMeansWithOutliers, LabelPoints, Model, Plan


def fit(model_file: Path) -> None:
    """A pump is either idle or loaded. A few of its old readings are nonsense."""
    rng = np.random.default_rng(0)
    values = np.array([[300, 0.2], [1800, 3.5]])[rng.integers(2, size=2000)] + rng.normal(0, (40, 0.1), (2000, 2))
    values[:10] = -999
    history = [{"rpm": rpm, "bar": bar} for rpm, bar in values.tolist()]
    with beam.Pipeline(FnApiRunner()) as pipeline:
        result = pipeline | beam.Create(history) | KMeansWithOutliers(Plan(k=2, z="1%", scale="robust"))
        _ = result.model | beam.Map(lambda model: model_file.write_text(model.to_json()))


def flag(model_file: Path) -> None:
    readings = [("a", 310, 0.2), ("b", 1790, 0.3), ("c", 1820, 3.4)]
    stream = TestStream()
    for second, (pump, rpm, bar) in enumerate(readings):
        stream = stream.advance_watermark_to(second).add_elements([{"pump": pump, "bar": bar, "rpm": rpm}])
    with beam.Pipeline("BundleBasedDirectRunner", PipelineOptions(["--streaming"])) as pipeline:
        rows = (
            pipeline
            | stream.advance_watermark_to_infinity()
            | LabelPoints(Model.from_json(model_file.read_text()), rows=True)
        )
        odd = rows | beam.Filter(lambda row: row["cluster"] == -1)
        _ = odd | beam.Map(lambda row: print(f"pump {row['pump']} is odd: {row['rpm']} rpm at {row['bar']} bar"))


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/stream")
    folder.mkdir(parents=True, exist_ok=True)
    fit(folder / "model.json")
    flag(folder / "model.json")
