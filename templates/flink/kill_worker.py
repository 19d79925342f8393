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
#: The delay outlasts --environment_cache_millis. Otherwise Beam would hand the retry to the dead worker.
_RESTARTS = """restart-strategy.type: fixed-delay
restart-strategy.fixed-delay.attempts: 3
restart-strategy.fixed-delay.delay: 5 s
"""


@blockwise
def fatal_distance(a: Any, b: Any) -> Any:
    """Euclidean distance, but for the one time that it kills its own process in round 2."""
    trigger = os.environ.get(_TRIGGER, "")
    if os.path.exists(trigger) and any(frame.name == "second_cover" for frame in traceback.extract_stack()):
        os.remove(trigger)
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
    (folder / "flink-conf.yaml").write_text(_RESTARTS)
    os.environ["FLINK_CONF_DIR"] = str(folder)
    processes = ["--experiments=use_loopback_process_worker", "--environment_cache_millis=2000"]
    found = results(folder / "flink", *job, *flink_flags(), *processes)
    if trigger.exists():
        sys.exit("FAILED: no worker was killed")
    require_equal("worker killed in round 2", direct, found)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
