"""Clusters each key's points on their own, in each window."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from itertools import repeat
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import PCollection
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import GlobalWindows, TimestampCombiner
from apache_beam.utils.windowed_value import WindowedValue

from transforms.core.errors import InputError
from transforms.core.groups import fit_group
from transforms.core.metrics.base import Metric
from transforms.core.plan import Plan
from transforms.graph import packing
from transforms.graph.blobs import Blob, Spill
from transforms.graph.deferred import Deferred, Deferring
from transforms.graph.elements import PARAMETER_NAMES, Elements, taken
from transforms.graph.launching import ready_to_launch
from transforms.graph.results import Labelled, ids_of
from transforms.graph.row_batch import Kind, RowBatch, as_arrow, one_kind, table_in, to_blob
from transforms.graph.steps import count, step
from transforms.model import Model, model_of
from transforms.tables.settling import features_of

#: One worker holds a whole group.
MOST_POINTS, MOST_BYTES = 1_000_000, 1 << 30
#: How many elements a bundle gathers by key before it sends them on.
_GATHERED = 100_000


class _Fields(NamedTuple):
    assignments: PCollection
    models: PCollection


class KeyedClustering(Deferred, _Fields):
    """`assignments`, `models`, `rows` and `summaries` hold (key, value) pairs. It unpacks into the first two."""

    summaries: PCollection


@dataclass(eq=False)
class KMeansPerKey(Deferring):
    """Takes (key, element) pairs, and the arguments of `KMeansWithOutliers`. Streams are welcome.

    A group with fewer than k points gets a center for each, or with `init` the earlier clusters.
    One with no more than z has no outliers.
    """

    plan: Plan
    _: KW_ONLY
    keyed: bool = False
    weight: Callable[[Any], float] | None = None
    sample: Iterable[Any] = ()
    columns: Iterable[str] | None = None
    id_column: str | None = None
    weight_column: str | None = None

    def expand(self, pairs: PCollection) -> KeyedClustering:
        elements = Elements.of(self.columns, self.id_column, self.weight_column, self.keyed, self.weight)
        plan, elements = ready_to_launch(self.plan, elements, elements.selection, list(self.sample))
        windowing = pairs.windowing
        plain = windowing.triggerfn == DefaultTrigger()
        if not pairs.is_bounded and isinstance(windowing.windowfn, GlobalWindows) and plain:
            raise InputError("A stream's groups never end in the global window. Put it in windows with WindowInto.")
        # A trigger may count elements, and a timestamp may be an element's, so then each must travel alone.
        alone = not plain or windowing.timestamp_combiner != TimestampCombiner.OUTPUT_AT_EOW
        parts = pairs | "Gather" >> beam.ParDo(_Gather(elements, plan.resolved_metric, 1 if alone else _GATHERED))
        parts.element_type = beam.typehints.Tuple[Any, Any]
        groups = parts | "Group" >> beam.GroupByKey() | "Cluster" >> step(_cluster, elements, plan)
        result: KeyedClustering = KeyedClustering(groups, groups | "Models" >> step(_model)).deferring(
            _assignments, _rows, Any
        )
        result.summaries = groups | "Summaries" >> step(_summary)
        return result


class _Gather(beam.DoFn):
    """Yields (key, part) pairs. A part is a kind, a number of points, and packed elements or one packed batch."""

    def __init__(self, elements: Elements, metric: Metric, most: int) -> None:
        self._elements, self._metric, self._most = elements, metric, most

    def start_bundle(self) -> None:
        self._groups: dict[Any, tuple[Any, list[Any]]] = {}
        self._single: set[type] = set()
        self._held = 0

    def process(self, pair: Any, timestamp: Any = beam.DoFn.TimestampParam, window: Any = beam.DoFn.WindowParam) -> Any:
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise InputError(f"KMeansPerKey takes (key, element) pairs, and {pair!r:.80} is not one.")
        key, element = pair
        if type(element) not in self._single:
            if self._elements.is_batch(element, self._metric):
                kind, table = as_arrow(element)
                return [(key, (kind, len(table), [to_blob(table, Spill()).data]))] if len(table) else ()
            self._single.add(type(element))
        try:
            group = self._groups.get((key, window))
        except TypeError:  # Beam can group by a key that Python cannot.
            return [(key, self._packed([element]))]
        if group is None:
            group = self._groups[key, window] = timestamp, []
        group[1].append(element)
        self._held += 1
        return self.finish_bundle() if self._held >= self._most else ()

    def finish_bundle(self) -> Any:
        groups, self._groups, self._held = self._groups, {}, 0
        return [
            WindowedValue((key, self._packed(elements)), timestamp, (window,))
            for (key, window), (timestamp, elements) in groups.items()
        ]

    def _packed(self, elements: list[Any]) -> tuple[Kind, int, list[bytes]]:
        return "elements", len(elements), packing.pack(elements, packing.may_hold_sets(self._metric))


@dataclass(frozen=True)
class _Group:
    key: Any
    kind: Kind
    data: Any
    ids: pa.Array | None
    elements: Elements
    labelled: Labelled
    model: Model
    summary: dict[str, Any]


def _cluster(group: tuple[Any, Iterable[Any]], elements: Elements, plan: Plan) -> _Group | None:
    key, parts = group
    try:
        kind, data = _whole(parts, plan.resolved_metric)
        table = elements.table(data, plan.resolved_metric)
        features = features_of(table, plan, elements.selection) if table else None
        rows = elements.rows_of(data, table, plan.resolved_metric, features)
        count("points_skipped", rows.skipped.rows)
        if not len(rows.values):
            return None
        fitted, data = fit_group(rows, plan), taken(data, rows.kept)
    except InputError as error:
        raise InputError(f"Under the key {key!r:.80}: {PARAMETER_NAMES.reword(str(error))}") from None
    count("points_read", len(fitted.cluster))
    count("points_trimmed", (fitted.cluster < 0).sum())
    labelled = Labelled(fitted.cluster, fitted.nearest, fitted.distance)
    model = model_of(fitted.model, features if table and table.named else None)
    return _Group(key, kind, data, rows.ids, replace(elements, weight=None), labelled, model, fitted.summary)


def _whole(parts: Iterable[Any], metric: Metric) -> tuple[Kind, Any]:
    """A group's elements or table, in an order that follows from their content."""
    held: dict[Kind, list[Any]] = {}
    points = size = 0
    for kind, length, data in parts:
        held.setdefault(kind, []).extend(data)
        points, size = points + length, size + sum(map(len, data))
        if points > MOST_POINTS or size > MOST_BYTES:
            raise InputError(
                f"the group has over {MOST_POINTS:,} points or {MOST_BYTES >> 30} GiB, the limit for one worker. "
                "Use finer keys or shorter windows, or cluster it with KMeansWithOutliers."
            )
    kind = one_kind(held)
    if kind == "elements":
        return kind, packing.unpack(sorted(held[kind]), packing.may_hold_sets(metric))
    return kind, RowBatch.of(kind, [table_in(Blob(data)) for data in held[kind]])[0].unpacked(sets=False)


def _model(group: _Group) -> tuple[Any, Model]:
    return group.key, group.model


def _summary(group: _Group) -> tuple[Any, dict[str, Any]]:
    return group.key, group.summary


def _assignments(group: _Group) -> Iterator[tuple[Any, Any]]:
    return zip(repeat(group.key), group.labelled.assignments(ids_of(group.data, group.ids, group.elements)))


def _rows(group: _Group) -> Iterator[tuple[Any, Any]]:
    return zip(repeat(group.key), group.labelled.rows(group.kind, group.data, group.elements))
