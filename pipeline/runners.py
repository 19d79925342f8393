"""Makes the Beam pipeline for the runner that the flags name."""

from __future__ import annotations

import os
import shlex
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import apache_beam as beam
from apache_beam.options import pipeline_options
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from pipeline import flags
from transforms.beam_internals import options_parser
from transforms.core.errors import InputError
from transforms.core.runtime.threads import cores
from transforms.graph.blobs import runs_here

_DIRECT = ("directrunner", "direct", "switchingdirectrunner", "fnapirunner")


def make_pipeline(arguments: Sequence[str], runner_flags: str | None) -> beam.Pipeline:
    # Our own steps are the whole graph, so there are no types to check, and no main module to ship.
    defaults = ["--no_pipeline_type_check"]
    if found := options_parser("kmeans-outliers", "see --help"):
        parser, known = found
        flags.refuse_unknown(parser.parse_known_args(arguments)[1], known)
        defaults += ["--no_save_main_session"] * ("--no_save_main_session" in known)
    direct = (PipelineOptions(arguments).view_as(StandardOptions).runner or "direct").lower() in _DIRECT
    if direct:
        defaults.append(f"--direct_num_workers={cores()}")
    else:  # A job is cancelled by its name.
        defaults.append(f"--job_name=kmeans-outliers-{uuid.uuid4().hex[:8]}")
    options = PipelineOptions([*defaults, *arguments, *shlex.split(runner_flags or "")])
    try:
        # Beam's own DirectRunner first tries to download Prism, with no time-out.
        return beam.Pipeline(FnApiRunner() if direct else None, options)
    except (ValueError, ImportError) as error:
        raise InputError(f"Beam refused its options: {' '.join(str(error).split())}") from error


@contextmanager
def sharing_our_path() -> Iterator[None]:
    """Worker processes look for modules where this one does, and not in the current folder first."""
    ours = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    usual = {name: os.environ[name] for name in ours if name in os.environ}
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            del os.environ[name]
        os.environ.update(usual)


def is_embedded(pipeline: beam.Pipeline) -> bool:
    """Whether the steps run as plain calls in this process, with no worker harness between."""
    mode = pipeline.options.view_as(pipeline_options.DirectOptions).direct_running_mode
    return isinstance(pipeline.runner, FnApiRunner) and mode == "in_memory"


def only_builds(pipeline: beam.Pipeline) -> bool:
    """Whether the options ask for the job's graph, and for no job."""
    template = pipeline.options.view_as(pipeline_options.GoogleCloudOptions).template_location
    return is_dry_run(pipeline) or (bool(template) and not runs_here(pipeline))


def is_dry_run(pipeline: beam.Pipeline) -> bool:
    """Whether the graph will never run, as a template's does later."""
    return bool(pipeline.options.view_as(pipeline_options.TestOptions).dry_run) and not runs_here(pipeline)
