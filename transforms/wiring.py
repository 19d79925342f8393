"""The pieces of graph that the transforms share: steps, ordered merges, and passes over the partitions."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import apache_beam as beam
from apache_beam.pvalue import AsIter, AsSingleton, PCollection

from transforms.core.partition import Partition
from transforms.core.passes import FAN_IN, Pass, merge_levels
from transforms.core.solution import Solution
from transforms.core.threads import one_blas_thread

T = TypeVar("T")

#: Each round says here, at the INFO level, that it has ended.
PROGRESS = logging.getLogger("transforms.progress")


class Transform(beam.PTransform):
    def default_type_hints(self) -> Any:
        """Beam would read `expand`'s annotations, and warn about those that are not one PCollection."""
        return beam.typehints.decorators.IOTypeHints.empty()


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
        with one_blas_thread():
            result = self._function(element, *arguments)
        return result if self._many else None if result is None else [result]


def step(function: Callable[..., Any], *arguments: Any, many: bool = False) -> beam.ParDo:
    """A `Map` that drops None, or with `many` a `FlatMap`, with BLAS held to the runner's own thread."""
    return beam.ParDo(_Step(function, many), *arguments)


def count(name: str, amount: int) -> None:
    beam.metrics.Metrics.counter("kmeans_outliers", name).inc(int(amount))


def aside(single: PCollection) -> AsSingleton:
    """A side input of a PCollection that is also some step's main input.

    It goes through a copy. FnApiRunner can take a stage that reads a PCollection for the one that makes it, and then
    at random hands on an empty side input.
    """
    return AsSingleton(single | "Aside" >> step(unchanged))


def unchanged(element: T) -> T:
    return element


def spread(keyed: PCollection, label: str) -> PCollection:
    """Deals (number, element) pairs out among the workers, so that what follows is not fused behind their maker."""
    return grouped(keyed, f"Group{label}") | f"Spread{label}" >> step(_first)


def grouped(keyed: PCollection, label: str) -> PCollection:
    """Groups (number, element) pairs."""
    keyed.element_type = beam.typehints.Tuple[int, Any]
    return keyed | label >> beam.GroupByKey()


def premerged(parts: PCollection, merge: Callable[[Sequence[Any]], Any], partitions: int | None) -> PCollection:
    """Merges (partition number, part) pairs in a tree, until few enough are left for one step to take."""
    for level in range(merge_levels(partitions)):
        keyed = parts | f"Key{level}" >> step(_under_parent)
        parts = grouped(keyed, f"Group{level}") | f"Merge{level}" >> step(_merge_group, merge)
    return parts


def in_order(parts: Iterable[tuple[int, T]]) -> list[T]:
    """Sums round alike on every runner only if they are taken in partition order."""
    return [part for _, part in sorted(parts, key=lambda pair: pair[0])]


class RunPass(Transform):
    """Measures each partition against the one solution, and yields the solution that follows."""

    def __init__(self, work: Pass[Any], solution: PCollection) -> None:
        super().__init__()
        self._work, self._solution = work, solution

    def expand(self, partitions: PCollection) -> PCollection:
        work = self._work
        measures = partitions | "Measure" >> step(_measure, work, aside(self._solution))
        measures = premerged(measures, work.merge, work.plan.partitions)
        return self._solution | "Advance" >> step(_advance, work, AsIter(measures))


def _first(group: tuple[int, Iterable[T]]) -> T:
    return next(iter(group[1]))


def _under_parent(pair: tuple[int, T]) -> tuple[int, tuple[int, T]]:
    return pair[0] // FAN_IN, pair


def _merge_group(group: tuple[int, Iterator[tuple[int, T]]], merge: Callable[[Sequence[T]], T]) -> tuple[int, T]:
    return group[0], merge(in_order(group[1]))


def _measure(partition: Partition, work: Pass[T], solution: Solution) -> tuple[int, T] | None:
    if partition.seeds is None or not work.needed(solution):
        return None
    return partition.index, work.measure(partition.load(work.plan.space), solution)


def _advance(solution: Solution, work: Pass[T], measures: Iterable[tuple[int, T]]) -> Solution:
    if not work.needed(solution):
        return solution
    following = work.advance(solution, work.merge(in_order(measures)))
    if news := work.news(following):
        PROGRESS.info(news)
    return following
