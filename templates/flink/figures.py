"""What the cluster's last job spent on each stage, and the bytes that it moved."""

import re
from collections import defaultdict

from templates.flink.cluster import Cluster

_STAGE = re.compile(r"(Pass\d+|CountDistances|NarrowBoundary\d+|CoverRound\d|BroadcastC|GlobalSolve|WriteResults)")


def print_figures(cluster: Cluster, source: str) -> None:
    """A stage is timed from the end of the one before it to its own end, so its time includes Flink's scheduling."""
    job, ends = cluster.last_job(), defaultdict[str, int](int)
    for vertex in job["vertices"]:
        if stages := _STAGE.findall(vertex["name"]):
            ends[stages[0]] = max(ends[stages[0]], vertex["end-time"])
    last = job["start-time"]
    for stage, end in sorted(ends.items(), key=lambda pair: pair[1]):
        print(f"  {stage:<18}{(end - last) / 1e3:6.1f} s")
        last = end
    shuffled = sum(vertex["metrics"]["write-bytes"] for vertex in job["vertices"])
    stored = cluster.s3.client.head_object(Bucket=source.split("/")[1], Key=source.split("/")[2])["ContentLength"]
    print(f"  The job took {job['duration'] / 1e3:.1f} s, in {len(job['vertices'])} of Flink's tasks.")
    fetched = cluster.s3.fetched(source) / stored
    print(f"  They passed on {shuffled / 1e6:.1f} MB, and fetched {fetched:.2f} times the input.")
