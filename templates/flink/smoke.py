"""Runs a Euclidean file, a file of strings and a PCollection on Flink, and compares each with DirectRunner."""

import json
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from apache_beam.options.pipeline_options import PipelineOptions

from pipeline.run import hush_beam
from transforms import KMeansWithOutliers, Plan


def flink_flags() -> list[str]:
    """For an embedded cluster, with the Python workers inside the launching process."""
    opens = [f"--add-opens=java.base/java.{package}=ALL-UNNAMED" for package in ("lang", "nio", "util")]
    return [
        "--runner=FlinkRunner",
        "--flink_master=[local]",
        f"--flink_job_server_jar={os.environ['FLINK_JOB_SERVER_JAR']}",
        *(f"--job_server_jvm_property={option}" for option in opens),
        "--environment_type=LOOPBACK",
        "--environment_cache_millis=10000",
        "--parallelism=2",
    ]


def write_points(path: Path, n: int, width: int = 3) -> None:
    """In row groups of a twelfth, or of 250,000 rows if that is less."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-20, 20, (50, width))[rng.integers(50, size=n)] + rng.normal(size=(n, width))
    points[::100] = rng.uniform(-500, 500, (len(points[::100]), width))
    table = pa.table({f"x{axis}": column for axis, column in enumerate(points.T.astype(np.float32, order="C"))})
    pq.write_table(table, path, row_group_size=min(n // 12, 250_000), use_dictionary=False)


def results(output: Path, *flags: str) -> dict[str, bytes]:
    """Runs the command. Returns every file that it wrote."""
    command = [sys.executable, "-m", "pipeline.run", f"--output={output}", *flags]
    finished = subprocess.run(command, capture_output=True, text=True)
    if finished.returncode:
        sys.exit(f"FAILED {' '.join(command)}\n{finished.stderr}")
    return {str(path.relative_to(output)): path.read_bytes() for path in output.rglob("*") if path.is_file()}


def require_equal(name: str, direct: dict[str, Any], flink: dict[str, Any]) -> None:
    differing = sorted(key for key in direct.keys() | flink.keys() if direct.get(key) != flink.get(key))
    if differing or not direct:
        sys.exit(f"FAILED {name}: Flink and DirectRunner differ in {', '.join(differing)}")
    print(f"ok {name}: all {len(direct)} outputs are identical on Flink and DirectRunner", flush=True)


def _elements(output: Path, points: list[tuple[int, list[float]]], flags: list[str]) -> dict[str, Any]:
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        plan = Plan(k=5, z="1%", partitions=3, refine_rounds=2)
        result = pipeline | beam.Create(points) | KMeansWithOutliers(plan, keyed=True)
        lines = result.assignments | "Spell" >> beam.Map(lambda each: json.dumps(each))
        _ = lines | "Assignments" >> beam.io.WriteToText(str(output / "assignments"))
        models = result.model | "Save" >> beam.Map(lambda model: model.to_json())
        _ = models | "Model" >> beam.io.WriteToText(str(output / "model"))
    return {
        name: sorted(line for path in output.glob(f"{name}-*") for line in path.read_text().splitlines())
        for name in ("assignments", "model")
    }


def main(folder: Path) -> None:
    write_points(folder / "points.parquet", 40_000)
    words = [
        word[:at] + letter + word[at:] for word in ("flink", "beam", "outlier") for at in range(4) for letter in "aeio"
    ]
    (folder / "words.txt").write_text("\n".join([*words, "something else altogether"]))
    jobs = {
        "vectors": [f"--input={folder}/points.parquet", "--k=5", "--z=1%", "--partitions=5"],
        "strings": [f"--input={folder}/words.txt", "--k=3", "--z=1", "--partitions=3", "--metric=levenshtein"],
    }
    jobs["strings"] += ["--coreset_size=20", "--refine_rounds=3"]
    for name, job in jobs.items():
        found = results(folder / f"{name}-flink", *job, *flink_flags())
        require_equal(name, results(folder / f"{name}-direct", *job), found)

    rows = pq.read_table(folder / "points.parquet")[:6000].to_pylist()
    points = [(number, list(row.values())) for number, row in enumerate(rows)]
    labelled = _elements(folder / "elements-flink", points, flink_flags())
    if len(labelled["assignments"]) != len(points):
        sys.exit(f"FAILED PCollection: Flink labelled {len(labelled['assignments'])} of {len(points)} points")
    direct = ["--runner=apache_beam.runners.portability.fn_api_runner.FnApiRunner"]
    require_equal("PCollection", _elements(folder / "elements-direct", points, direct), labelled)


if __name__ == "__main__":
    logging.disable()
    hush_beam()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
