"""Labels new points with a fitted model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import PCollection
from apache_beam.utils.windowed_value import WindowedValue

from transforms.core.checks import CHOICES
from transforms.core.errors import BadPoint, InputError, unknown
from transforms.core.model import parts_of
from transforms.core.points import Ints
from transforms.core.runtime.threads import one_blas_thread
from transforms.graph import results
from transforms.graph.elements import PARAMETER_NAMES, Elements, taken
from transforms.graph.labelling import label_partition
from transforms.graph.reading import Files, describe_partitions
from transforms.graph.row_batch import Kind, as_arrow
from transforms.graph.steps import Transform, as_side_input, count, step, unchanged
from transforms.model import Model, labelling_missing
from transforms.tables.applying import rows_for
from transforms.tables.features import Skipping

_BATCH = 1024


@dataclass(eq=False)
class LabelPoints(Transform):
    """Yields an `Assignment` for each point, in the point's own window and at its own time. Streams are welcome.

    Attributes:
        model: A `Model`, or the `model` PCollection of a `Clustering`.
        keyed: Whether the elements are (id, point) pairs.
        columns: The model's columns in its order, where they have other names here, or where it knows none.
        id_column: The column whose value is each `Assignment`'s id.
        weight_column: A column that is no part of a point.
        rows: Whether to yield the rows with their labels instead, as a `Clustering`'s `rows` are.
        missing: For a row that lacks a value: "error"; "skip" to yield nothing for it; or "keep" to label it by the
            values that it has, as a model that was fitted so does anyway.
    """

    model: Model | PCollection
    _: KW_ONLY
    keyed: bool = False
    columns: Iterable[str] | None = None
    id_column: str | None = None
    weight_column: str | None = None
    rows: bool = False
    missing: str = "error"

    def expand(self, points: PCollection) -> PCollection:
        model, elements = self.model, Elements.of(self.columns, self.id_column, self.weight_column, self.keyed)
        if not isinstance(model, Model | PCollection):
            raise InputError(f"`model` is a Model, not {model!r:.80}. Read a saved one with Model.from_json(text).")
        if self.missing not in CHOICES["missing"]:
            raise unknown("`missing`", self.missing, CHOICES["missing"])
        elements = replace(elements, skipping=Skipping(incomplete=self.missing == "skip"))
        if self.missing == "keep":
            model = (
                labelling_missing(model)
                if isinstance(model, Model)
                else model | "AllowMissing" >> step(labelling_missing)
            )
        if files := Files.behind(points):
            return self._label_files(points, model, files, elements)
        saved = parts_of(model)[1] if isinstance(model, Model) else None
        elements.check_schema(points.element_type, saved.renamed(elements.selection.columns).names if saved else ())
        labelled = points | "Label" >> beam.ParDo(
            _Label(elements, self.rows, self.missing), model if isinstance(model, Model) else as_side_input(model)
        )
        # Beam drops what a DoFn yields at the end of a bundle, if the very next one takes batches, as WriteToCsv does.
        labelled |= "Flush" >> beam.Map(unchanged)
        if self.rows:
            labelled.element_type = results.type_of_rows(points.element_type)
        return labelled

    def _label_files(self, points: PCollection, model: Any, files: Files, elements: Elements) -> PCollection:
        if not isinstance(model, Model):
            raise InputError("To choose the files' columns, LabelPoints needs the Model itself, not a PCollection.")
        labeller, saved = parts_of(labelling_missing(model) if files.reading.missing == "keep" else model)
        partitions = describe_partitions(points, files.to_label(labeller, saved, elements))
        labels = partitions | "Label" >> step(label_partition, labeller)
        return labels | "Output" >> step(results.rows_of if self.rows else results.assignments_of, many=True)


class _Label(beam.DoFn):
    """Batches within a bundle, so that no point waits for a later one."""

    def __init__(self, elements: Elements, rows: bool, missing: str) -> None:
        self._elements, self._rows, self._missing = elements, rows, missing

    def start_bundle(self) -> None:
        self._waiting: list[WindowedValue] = []

    def process(
        self,
        element: Any,
        model: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
        pane: Any = beam.DoFn.PaneInfoParam,
    ) -> Any:
        self._model = model
        if self._elements.is_batch(element, parts_of(model)[0].metric):
            return self._label(*as_arrow(element))[0] if len(element) else ()
        self._waiting.append(WindowedValue(element, timestamp, (window,), pane))
        return self.finish_bundle() if len(self._waiting) >= _BATCH else ()

    def finish_bundle(self) -> Any:
        waiting, self._waiting = self._waiting, []
        labelled, kept = self._label("elements", [each.value for each in waiting]) if waiting else ([], None)
        return list(map(WindowedValue.with_value, taken(waiting, kept), labelled))

    def _label(self, kind: Kind, data: Any) -> tuple[Iterable[Any], Ints | None]:
        """Also returns which rows were not skipped."""
        (labeller, features), elements = parts_of(self._model), self._elements
        locate = partial(elements.locate, data)
        skipping = Skipping.of(self._missing, labeller.metric, labeller.scaler is not None)
        with PARAMETER_NAMES.in_errors(), one_blas_thread():
            try:
                rows = rows_for(elements.points(data), labeller, features, skipping, elements.selection, locate)
                locate = partial(elements.locate, data := taken(data, rows.kept))
                nearest, distance = labeller.nearest(rows.values)
            except BadPoint as bad:
                raise InputError(f"{locate(bad.position)}: {bad.reason}") from None
        labelled = results.Labelled(labeller.clusters(nearest, distance), nearest, distance)
        count("points_read", len(nearest))
        count("points_trimmed", (labelled.cluster < 0).sum())
        count("points_skipped", rows.skipped.rows)
        if self._rows:
            return labelled.rows(kind, data, elements), rows.kept
        return labelled.assignments(results.ids_of(data, rows.ids, elements)), rows.kept
