"""Outputs that join the graph only once they are asked for.

A runner computes every output, used or not, and one `Assignment` for each row would cost more than the clustering.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, cast

from apache_beam.pvalue import PCollection

from transforms.graph.steps import Transform, step


class Deferring(Transform):
    """A transform that returns a `Deferred`."""


class Deferred:
    """Mixed into a named tuple whose first field is `assignments`. There it really holds the labelled blocks."""

    _to_assignments: Callable[[Any], Any]
    _to_rows: Callable[[str], Any]
    _row_type: Any
    _assignment_type: Any
    _label: str

    def deferring(
        self, assignments: Callable[[Any], Any], rows: Callable[[str], Any], row_type: Any, assignment_type: Any = Any
    ) -> Any:
        """`assignments` takes a block. `rows` makes a step that does, given a label for any others that it needs."""
        self._to_assignments, self._to_rows, self._row_type = assignments, rows, row_type
        self._assignment_type = assignment_type
        self._label = self._blocks.pipeline.transforms_stack[-1].full_label.replace("/", ".")
        return self

    @cached_property
    def assignments(self) -> PCollection:
        return self._output("Assignments", step(self._to_assignments, many=True), self._assignment_type)

    @cached_property
    def rows(self) -> PCollection:
        return self._output("Rows", self._to_rows(f"{self._label}.Rows"), self._row_type)

    def _output(self, name: str, work: Any, element_type: Any) -> PCollection:
        output = self._blocks | f"{self._label}.{name}" >> work
        output.element_type = element_type
        return output

    def __iter__(self) -> Iterator[Any]:
        # Beam looks through the result as soon as the transform returns it.
        applying = isinstance(self._blocks.pipeline.transforms_stack[-1].transform, Deferring)
        return iter((self._blocks if applying else self.assignments, *self._held(slice(1, None))))

    def __getitem__(self, index: Any) -> Any:
        return tuple(iter(self))[index]

    @property
    def _blocks(self) -> PCollection:
        return self._held(0)

    def _held(self, index: Any) -> Any:
        return tuple.__getitem__(cast(tuple[Any, ...], self), index)
