"""Labels new points with a fitted model."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import PCollection
from apache_beam.utils.windowed_value import WindowedValue

from transforms.assign import assignments
from transforms.core.errors import BadPoint, InputError
from transforms.core.model import Model, label_values
from transforms.core.runtime.threads import one_blas_thread
from transforms.graph.shuffle import split_pairs
from transforms.graph.steps import Transform, aside, count

_BATCH = 1024


@dataclass(eq=False)
class LabelPoints(Transform):
    """Yields an `Assignment` for each point, in the point's own window and at its own time. Streams are welcome.

    Attributes:
        model: A `Model`, or the `model` PCollection of a `Clustering`.
        keyed: Whether the elements are (id, point) pairs.
    """

    model: Model | PCollection
    _: KW_ONLY
    keyed: bool = False

    def expand(self, points: PCollection) -> PCollection:
        model = self.model if isinstance(self.model, Model) else aside(self.model)
        return points | "Label" >> beam.ParDo(_Label(self.keyed), model)


class _Label(beam.DoFn):
    """Batches within a bundle, so that no point waits for a later one."""

    def __init__(self, keyed: bool) -> None:
        self._keyed = keyed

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
        self._waiting.append(WindowedValue(element, timestamp, (window,), pane))
        return self.finish_bundle() if len(self._waiting) >= _BATCH else ()

    def finish_bundle(self) -> Any:
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return []
        ids, points = split_pairs([each.value for each in waiting], self._keyed)
        try:
            with one_blas_thread():
                cluster, nearest, distance = label_values(self._model, self._model._metric.stack(points))
        except BadPoint as bad:
            raise InputError(f"The point {ids[bad.position]!r:.80}: {bad.reason}") from None
        count("points_read", len(cluster))
        count("points_trimmed", (cluster < 0).sum())
        return list(map(WindowedValue.with_value, waiting, assignments(ids, cluster, nearest, distance)))
