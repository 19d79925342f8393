"""Makes the Beam pipeline for the runner that the flags name."""

from __future__ import annotations

import shlex
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import apache_beam as beam
from apache_beam.options import pipeline_options
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.worker import statesampler

from pipeline import flags
from transforms.core.errors import InputError
from transforms.core.runtime.threads import cores

_DIRECT = ("directrunner", "direct", "switchingdirectrunner", "fnapirunner")
_SAMPLING_MS = 4


def make_pipeline(arguments: Sequence[str], runner_flags: str | None) -> beam.Pipeline:
    known = pipeline_options._BeamArgumentParser(prog="kmeans-outliers", usage="see --help", allow_abbrev=False)
    for kind in {str(kind): kind for kind in PipelineOptions.__subclasses__()}.values():
        kind._add_argparse_args(known)
    given, unknown = known.parse_known_args(arguments)
    flags.refuse_unknown(unknown, list(known._option_string_actions))
    # Our own steps are the whole graph, so there are no types to check, and no main module to ship.
    defaults = ["--no_pipeline_type_check"] + ["--no_save_main_session"] * hasattr(given, "no_save_main_session")
    direct = (given.runner or "direct").lower() in _DIRECT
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
def without_naps() -> Iterator[None]:
    """Each stage in this process ends by waiting for Beam's state sampler, which by then sleeps for up to 200 ms."""
    start = statesampler.StateSampler.__init__
    usual = start.__defaults__
    if usual == (statesampler.DEFAULT_SAMPLING_PERIOD_MS,):
        start.__defaults__ = (_SAMPLING_MS,)
    try:
        yield
    finally:
        start.__defaults__ = usual


def is_local(pipeline: beam.Pipeline) -> bool:
    return isinstance(pipeline.runner, FnApiRunner)


def is_embedded(pipeline: beam.Pipeline) -> bool:
    """Whether the steps run as plain calls in this process, with no worker harness between."""
    mode = pipeline.options.view_as(pipeline_options.DirectOptions).direct_running_mode
    return is_local(pipeline) and mode == "in_memory"


def only_builds(pipeline: beam.Pipeline) -> bool:
    """Whether the options ask for the job's graph, and for no job."""
    cloud, test = (
        pipeline.options.view_as(v) for v in (pipeline_options.GoogleCloudOptions, pipeline_options.TestOptions)
    )
    return not is_local(pipeline) and bool(cloud.template_location or test.dry_run)
