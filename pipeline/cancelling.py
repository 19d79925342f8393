"""Stops a remote job after Ctrl-C."""

from __future__ import annotations

import json
import time
import urllib.request
from typing import Any

import apache_beam as beam
from apache_beam.options import pipeline_options

_SECONDS = 10


class Stopped(KeyboardInterrupt):
    """Ctrl-C, with a message that says what became of the remote job."""


def cancel(pipeline: beam.Pipeline, result: Any, began: float) -> Stopped:
    """`result` is None if the runner had not yet answered. `began` is when the job was handed to it."""
    master = pipeline.options.view_as(pipeline_options.FlinkRunnerOptions).flink_master
    name = pipeline.options.view_as(pipeline_options.GoogleCloudOptions).job_name
    try:
        if master.startswith("http"):
            _cancel_on_flink(master.rstrip("/"), name, began)
        elif result is None:
            raise LookupError("the runner had not yet named it")
        else:
            result.cancel()
    except Exception as error:
        reason = " ".join(str(error).split())[:200]
        return Stopped(f"Stopped waiting, but the job {name} may still be running ({reason}). Cancel it on the runner.")
    return Stopped(f"The job {name} is being cancelled.")


def _cancel_on_flink(master: str, name: str, began: float) -> None:
    """Beam's job server has had the same Ctrl-C, and its own way to cancel leaves the cluster's job running."""
    with urllib.request.urlopen(f"{master}/jobs/overview", timeout=_SECONDS) as answer:
        jobs = json.load(answer)["jobs"]
    # The clocks may differ, so a job of this name is known as ours by how long it has run.
    ours = [j for j in jobs if j["name"] == name and j["end-time"] < 0 and j["duration"] <= 1e3 * (time.time() - began)]
    if len(ours) != 1:
        raise LookupError(f"Flink lists {len(ours)} such jobs")
    request = urllib.request.Request(f"{master}/jobs/{ours[0]['jid']}?mode=cancel", method="PATCH")
    urllib.request.urlopen(request, timeout=_SECONDS).close()
