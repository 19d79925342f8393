"""The transforms as users would write them, each beside what it is measured against.

Usage: python -m benchmarks.pipelines NAME INPUT OUTPUT
"""

import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

#: For the groups: their size, and the k and z of each.
_GROUP, _GROUP_K, _GROUP_Z = 200, 3, 2
_LABELS = [("cluster", pa.int64()), ("nearest_cluster", pa.int64()), ("distance", pa.float64())]


def _pipeline(*flags: str) -> Any:
    import apache_beam as beam
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.runners.portability.fn_api_runner import FnApiRunner

    return beam.Pipeline(FnApiRunner(), PipelineOptions(["--direct_num_workers=0", *flags]))


def _cluster() -> Any:
    from transforms import KMeansWithOutliers, Plan

    return KMeansWithOutliers(Plan(k=50, z="1%", centers="means"))


def _write(table: pa.Table, output: str) -> None:
    pq.write_table(table, f"{output}/{uuid.uuid4().hex}.parquet", use_dictionary=False, compression="none")


def batches(source: str, output: str) -> None:
    import apache_beam as beam

    with _pipeline() as pipeline:
        _ = (pipeline | beam.io.ReadFromParquetBatched(source) | _cluster()).rows | beam.Map(_write, output)


def elements(source: str, output: str) -> None:
    import apache_beam as beam

    with _pipeline() as pipeline:
        rows = (pipeline | beam.io.ReadFromParquet(source) | _cluster()).rows
        _ = rows | beam.io.WriteToParquet(f"{output}/rows", pa.schema([*pq.read_schema(source), *_LABELS]))


def plumbing(source: str, output: str) -> None:
    """Only reads, batches, shuffles and writes the same elements."""
    import apache_beam as beam

    with _pipeline() as pipeline:
        lists = pipeline | beam.io.ReadFromParquet(source) | beam.BatchElements(1024, 1024) | beam.Reshuffle()
        _ = lists | beam.FlatMap(iter) | beam.io.WriteToParquet(f"{output}/rows", pq.read_schema(source))


def _groups(part: int, source: str) -> Iterator[tuple[tuple[int, int], pa.Table]]:
    table = pq.ParquetFile(source).read_row_group(part)
    return (((part, start), table[start : start + _GROUP]) for start in range(0, len(table), _GROUP))


def _points(group: tuple[Any, pa.Table]) -> Iterator[tuple[Any, Any]]:
    return ((group[0], point) for point in zip(*group[1].to_pydict().values(), strict=True))


def _per_key(source: str, output: str, single: bool) -> None:
    import apache_beam as beam

    from transforms import KMeansPerKey, Plan

    with _pipeline("--direct_running_mode=multi_processing") as pipeline:
        groups = pipeline | beam.Create(range(pq.read_metadata(source).num_row_groups)) | beam.FlatMap(_groups, source)
        cluster = KMeansPerKey(Plan(k=_GROUP_K, z=_GROUP_Z, centers="means"))
        labelled = (groups | beam.FlatMap(_points) | cluster).assignments if single else (groups | cluster).rows
        _ = labelled | beam.combiners.Count.Globally() | beam.io.WriteToText(f"{output}/count")


def sklearn_loop(source: str, output: str) -> None:
    import numpy as np
    from sklearn.cluster import KMeans

    points = np.column_stack([column.to_numpy() for column in pq.read_table(source).columns])
    labels = [KMeans(_GROUP_K, random_state=0).fit(group).labels_ for group in np.split(points, len(points) // _GROUP)]
    Path(output, "count").write_text(str(sum(map(len, labels))))


def sklearn_in_beam(source: str, output: str) -> None:
    """The same loop where the points are elements, as they are for `per_key_points`."""
    import apache_beam as beam

    def fit(key: Any, points: Any) -> Any:
        from sklearn.cluster import KMeans

        listed = list(points)
        labels = KMeans(_GROUP_K, random_state=0).fit(listed).labels_.tolist()
        return ((key, pair) for pair in zip(listed, labels, strict=True))

    with _pipeline("--direct_running_mode=multi_processing") as pipeline:
        groups = pipeline | beam.Create(range(pq.read_metadata(source).num_row_groups)) | beam.FlatMap(_groups, source)
        labelled = groups | beam.FlatMap(_points) | beam.GroupByKey() | beam.FlatMapTuple(fit)
        _ = labelled | beam.combiners.Count.Globally() | beam.io.WriteToText(f"{output}/count")


PROGRAMS: dict[str, Callable[[str, str], None]] = {
    **{each.__name__: each for each in (batches, elements, plumbing, sklearn_loop, sklearn_in_beam)},
    "per_key_batches": lambda source, output: _per_key(source, output, single=False),
    "per_key_points": lambda source, output: _per_key(source, output, single=True),
}

if __name__ == "__main__":
    Path(sys.argv[3]).mkdir(parents=True, exist_ok=True)
    PROGRAMS[sys.argv[1]](*sys.argv[2:])
