"""Times whole processes."""

from __future__ import annotations

import argparse
import contextlib
import math
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.workloads import Workload

#: A program that takes longer than this is run once.
_SLOW_SECONDS = 30


@dataclass(frozen=True)
class Usage:
    seconds: float
    #: The peak of resident memory, summed over the process and all that it started.
    gigabytes: float


@dataclass(frozen=True)
class Program:
    arguments: Sequence[object]
    #: Emptied before each run.
    output: Path | None = None
    environment: Mapping[str, str] | None = None


def options(description: str | None, names: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)} (default: all)")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("out/benchmarks"), help="for the data and the results")
    given = parser.parse_args()
    for name in set(given.names) - set(names):
        parser.error(f"there is no {name}; choose from {', '.join(names)}")
    given.names = given.names or list(names)
    return given


def ours(workload: Workload, folder: Path, output: Path, *flags: str) -> Program:
    job = [f"--input={workload.file(folder)}", f"--output={output}", f"--metric={workload.metric}"]
    return Program(["-m", "pipeline.run", *job, f"--k={workload.k}", f"--z={workload.z}", *flags], output)


def run(program: Program, limit: float = math.inf) -> Usage:
    """A program that passes `limit` seconds is stopped, and its time is infinite."""
    if program.output:
        shutil.rmtree(program.output, ignore_errors=True)
    command, peak, done = [sys.executable, *map(str, program.arguments)], 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.05):
            if time.perf_counter() - start > limit:
                process.kill()
            with contextlib.suppress(psutil.Error):
                top = psutil.Process(process.pid)
                peak = max(peak, sum(each.memory_info().rss for each in (top, *top.children(recursive=True))))

    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT, env=program.environment)
        threading.Thread(target=watch).start()
        status = process.wait()
        seconds = time.perf_counter() - start
        done.set()
        log.seek(0)
        if status and seconds <= limit:
            raise RuntimeError(f"{' '.join(command)} failed:\n{log.read()[-2000:]}")
    return Usage(seconds if seconds <= limit else math.inf, peak / 1e9)


def quickest(programs: Sequence[Program]) -> Program:
    """The first, if all are slow."""
    best, limit = programs[0], float(_SLOW_SECONDS)
    for program in programs:
        if (seconds := run(program, limit).seconds) < limit:
            best, limit = program, seconds
    return best


def in_turn(programs: Mapping[str, Program], repeats: int) -> dict[str, Usage]:
    """Medians. The programs take turns, so that a slow spell of the machine falls on all of them."""
    runs: dict[str, list[Usage]] = {name: [] for name in programs}
    for _ in range(repeats):
        for name, program in programs.items():
            if not runs[name] or min(usage.seconds for usage in runs[name]) < _SLOW_SECONDS:
                runs[name].append(run(program))
    return {
        name: Usage(statistics.median(u.seconds for u in usages), statistics.median(u.gigabytes for u in usages))
        for name, usages in runs.items()
    }
