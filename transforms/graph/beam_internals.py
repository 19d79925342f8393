"""All that the library asks of Beam's private parts. Where one of them has changed, it does without."""

from __future__ import annotations

import contextlib
import importlib
import threading
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions

_HANDLERS, _TIMER = "apache_beam.runners.portability.fn_api_runner.worker_handlers", "DATA_BUFFER_TIME_LIMIT_MS"

_lock = threading.Lock()
#: The timer's usual value, once for each pipeline that is running without it.
_usual: list[Any] = []


def keep_elements_whole(pipeline: beam.Pipeline) -> None:
    """Turns FnApiRunner's flush timer off while this pipeline runs, if its workers are threads or processes.

    That timer sends each buffer on every second, even in the middle of an element, which the runner then misreads. The
    runner has no option for it, and no use for it: it reads nothing until a bundle ends.
    """
    runner = pipeline.runner
    if pipeline.options.view_as(DirectOptions).direct_running_mode == "in_memory" or "run_pipeline" in vars(runner):
        return
    run = runner.run_pipeline

    def run_pipeline(*arguments: Any, **keywords: Any) -> Any:
        with _without_timer():
            return run(*arguments, **keywords)

    runner.run_pipeline = run_pipeline


@contextlib.contextmanager
def _without_timer() -> Iterator[None]:
    handlers = None
    with contextlib.suppress(ImportError):
        handlers = importlib.import_module(_HANDLERS)
    if not hasattr(handlers, _TIMER):
        yield
        return
    with _lock:
        _usual.append(_usual[0] if _usual else getattr(handlers, _TIMER))
        setattr(handlers, _TIMER, 0)
    try:
        yield
    finally:
        with _lock:
            usual = _usual.pop()
            setattr(handlers, _TIMER, 0 if _usual else usual)
