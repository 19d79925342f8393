"""Labels new points with a fitted model."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import PCollection
from apache_beam.utils.windowed_value import WindowedValue

from transforms.assign import assignments
from transforms.core.errors import BadPoint, InputError
from transforms.core.runtime.threads import one_blas_thread
from transforms.graph.shuffle import split_pairs
from transforms.graph.steps import Transform, aside, count
from transforms.model import Model, parts_of
from transforms.tables.applying import rows_for
from transforms.tables.settling import NO_TABLE_KEYWORDS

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
        labeller, features = parts_of(self._model)

        def locate(row: int) -> str:
            return f"The point {ids[row]!r:.80}"

        with NO_TABLE_KEYWORDS.spoken(), one_blas_thread():
            try:
                nearest, distance = labeller.nearest(rows_for(points, labeller, features, locate=locate).values)
            except BadPoint as bad:
                raise InputError(f"{locate(bad.position)}: {bad.reason}") from None
        cluster = labeller.clusters(nearest, distance)
        count("points_read", len(cluster))
        count("points_trimmed", (cluster < 0).sum())
        return list(map(WindowedValue.with_value, waiting, assignments(ids, cluster, nearest, distance)))
