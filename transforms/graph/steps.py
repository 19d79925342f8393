"""Plain functions as steps of a graph."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any, NoReturn, TypeVar

import apache_beam as beam
from apache_beam.pvalue import AsSingleton, EmptySideInput, PCollection

from transforms.beam_internals import keep_elements_whole
from transforms.core.plan import Plan
from transforms.core.runtime.threads import one_blas_thread

T = TypeVar("T")

_SECONDS_FOR_THE_CAUSE = 3


class Transform(beam.PTransform):
    def display_data(self) -> dict[str, Any]:
        """The settings that are not at their defaults, which a runner shows beside the step."""
        shown: dict[str, Any] = {}
        for field in fields(self) if is_dataclass(self) else ():
            value = getattr(self, field.name)
            if isinstance(value, Plan):
                shown |= value.given | ({} if value.init is None else {"init": True})
            elif (
                field.name != "sample"
                and not isinstance(value, PCollection | AsSingleton)
                and value is not field.default
            ):
                shown[field.name] = value
        return displayed(shown)

    def default_type_hints(self) -> Any:
        """Beam would read `expand`'s annotations, and warn about those that are not one PCollection."""
        return beam.typehints.decorators.IOTypeHints.empty()


def displayed(settings: dict[str, Any]) -> dict[str, Any]:
    def spelt(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return ", ".join(map(str, value))
        if isinstance(value, bool | str | Real):
            return value if type(value) in (bool, int, float) else str(value)
        return str(getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__))

    return {name: spelt(value) for name, value in settings.items()}


class _Step(beam.DoFn):
    def __init__(self, function: Callable[..., Any], many: bool) -> None:
        self._function, self._many = function, many

    def __dir__(self) -> list[str]:
        """Beam searches each listed method for state and timers, many times over. The inherited ones have none."""
        return ["process"]

    def default_type_hints(self) -> Any:
        """Beam would take `*arguments` for one argument that must be given."""
        return beam.typehints.decorators.IOTypeHints.empty()

    def infer_output_type(self, input_type: Any) -> Any:
        return Any

    def process(self, element: Any, *arguments: Any) -> Any:
        if any(isinstance(argument, EmptySideInput) for argument in arguments):
            nothing_came()
        with one_blas_thread():
            result = self._function(element, *arguments)
        return result if self._many else None if result is None else [result]


class _ParDo(beam.ParDo):
    """Every transform of ours has a step, so this is where a pipeline is known to carry our elements."""

    def expand(self, elements: PCollection) -> Any:
        keep_elements_whole(elements.pipeline)
        return super().expand(elements)


def step(function: Callable[..., Any], *arguments: Any, many: bool = False) -> beam.ParDo:
    """A `Map` that drops None, or with `many` a `FlatMap`, with BLAS held to the runner's own thread."""
    return _ParDo(_Step(function, many), *arguments)


def nothing_came() -> NoReturn:
    """Prism starts the steps after a failed one, on no input. They fail late, so that the job reports the cause."""
    time.sleep(_SECONDS_FOR_THE_CAUSE)
    raise RuntimeError("An earlier step of the clustering yielded nothing. See the job's first error.")


def count(name: str, amount: int) -> None:
    beam.metrics.Metrics.counter("kmeans_outliers", name).inc(int(amount))


def as_side_input(single: PCollection) -> AsSingleton:
    """A side input of a PCollection that is also some step's main input.

    It goes through a copy. FnApiRunner can take a stage that reads a PCollection for the one that makes it, and then
    at random hands on an empty side input.
    """
    return AsSingleton(single | "AsSideInput" >> step(unchanged))


def unchanged(element: T) -> T:
    return element
