"""Shuffles of numbered parts, and merges whose order no runner can change."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import apache_beam as beam
from apache_beam.pvalue import PCollection

from transforms.core.refine.passes import FAN_IN, merge_levels
from transforms.graph.steps import step

T = TypeVar("T")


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


def _first(group: tuple[int, Iterable[T]]) -> T:
    return next(iter(group[1]))


def _under_parent(pair: tuple[int, T]) -> tuple[int, tuple[int, T]]:
    return pair[0] // FAN_IN, pair


def _merge_group(group: tuple[int, Iterator[tuple[int, T]]], merge: Callable[[Sequence[T]], T]) -> tuple[int, T]:
    return group[0], merge(in_order(group[1]))
