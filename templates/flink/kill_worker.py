"""Shows that a worker killed in the middle of a round is retried, and that the output does not change."""

import os
import signal
import sys
import tempfile
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from templates.flink.smoke import flink_flags, require_equal, results, write_points
from transforms import blockwise

#: Names a file. The worker that is first to remove it dies.
_TRIGGER = "KILL_WORKER_TRIGGER"


@blockwise
def fatal_distance(a: Any, b: Any) -> Any:
    """Euclidean distance, but for the one time that it kills its own process in round 2."""
    trigger = os.environ.get(_TRIGGER, "")
    if os.path.exists(trigger) and any(frame.name == "second_cover" for frame in traceback.extract_stack()):
        os.remove(trigger)
        print(f"Worker {os.getpid()} is killed in round 2.", file=sys.stderr, flush=True)
        os.kill(os.getpid(), signal.SIGKILL)
    return np.linalg.norm(np.array(a)[:, None] - np.array(b), axis=2)


def main(folder: Path) -> None:
    write_points(folder / "points.parquet", 8000)
    job = [f"--input={folder}/points.parquet", "--k=5", "--z=1%", "--partitions=4", "--coreset_size=300"]
    job += ["--refine_rounds=0", "--metric=templates.flink.kill_worker:fatal_distance"]
    direct = results(folder / "direct", *job)
    trigger = folder / "trigger"
    trigger.touch()
    os.environ[_TRIGGER] = str(trigger)
    processes = ["--experiments=use_loopback_process_worker", "--environment_cache_millis=1000"]
    retries = "--runner_flags=--number_of_execution_retries=3 --execution_retry_delay=5000"
    found = results(folder / "flink", *job, *flink_flags(), *processes, retries)
    if trigger.exists():
        sys.exit("FAILED: no worker was killed")
    require_equal("killed worker", direct, found)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
