"""Turns a PCollection of points into partitions, with one shuffle of batches.

A point's partition, and its place there, follow from its content, so neither the order of the input nor the way
that a runner bundles it can change the result.
"""

from __future__ import annotations

import heapq
import pickle
import uuid
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.pvalue import AsSingleton, PCollection
from apache_beam.transforms.window import GlobalWindows

from transforms.core.coreset import census, rounds
from transforms.core.errors import InputError
from transforms.core.partitions.partition import Census, Partition
from transforms.core.partitions.rows import Rows, Source
from transforms.core.plan import Plan
from transforms.core.points import Floats, tiles
from transforms.graph import packing
from transforms.graph.merges import grouped
from transforms.graph.steps import step
from transforms.tables.features import Features
from transforms.tables.memory import MemoryTable, table_of
from transforms.tables.points import rows_of
from transforms.tables.roles import Selection
from transforms.tables.settling import NO_TABLE_KEYWORDS, settle
from transforms.tables.table import SAMPLE_ROWS

_BATCH = 1024
_BATCH_BYTES = 16 << 20
#: Copies of one element share a hash. Past this many, they overflow into partitions of their own.
_MOST_COPIES = 100_000


@dataclass(frozen=True)
class Elements:
    """How to read the user's elements."""

    plan: Plan
    keyed: bool
    weight: Callable[[Any], float] | None

    @property
    def sets(self) -> bool:
        return self.plan.space.kind in ("set", "any")

    def table(self, elements: Sequence[Any], only: Sequence[str] = ()) -> MemoryTable | None:
        ids, points = split_pairs(elements, self.keyed)
        table = table_of(points, self.plan.space, only)
        if table is not None:
            table.locate = lambda row: f"The point {ids[row]!r:.80}"
        return table

    def weights(self, elements: Sequence[Any]) -> Floats | None:
        if self.weight is None:
            return None
        weights = np.array([self.weight(element) for element in elements], np.float64)
        for i in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
            raise InputError(f"{elements[i]!r:.80} has the weight {weights[i]}. Weights must be finite, and 0 or more.")
        return weights


def split_pairs(elements: Sequence[Any], keyed: bool) -> tuple[Sequence[Any], Sequence[Any]]:
    """The ids and the points. Without keys, a point is its own id."""
    if not keyed:
        return elements, elements
    for element in elements:
        if not (isinstance(element, tuple | list) and len(element) == 2):
            raise InputError(f"With `keyed=True` each element is an (id, point) pair, and {element!r:.80} is not.")
    return [element[0] for element in elements], [element[1] for element in elements]


@dataclass(frozen=True)
class ShuffledRows(Source):
    """Rows that travel with their partition. They stay pickled until a pass needs them."""

    rows: bytes
    packed_ids: bytes
    sets: bool
    count: int
    run: str | None = None
    features: Features | None = None

    @property
    def size(self) -> int:
        return self.count

    def read(self) -> Rows:
        rows: Rows = pickle.loads(self.rows)
        return rows

    def ids(self) -> list[Any]:
        return packing.unpack(pickle.loads(self.packed_ids), self.sets)

    def locate(self, rows: Rows, position: int) -> str:
        return f"The point {self.ids()[position]!r:.80}"


@dataclass(frozen=True)
class _Layout:
    partitions: int
    run: str
    #: Where the elements are rows of a table.
    features: Features | None


def partitions_of(points: PCollection, elements: Elements) -> PCollection:
    if not points.is_bounded or not isinstance(points.windowing.windowfn, GlobalWindows):
        raise InputError(
            "Clustering needs a bounded PCollection in the global window, and this one is "
            f"{'windowed' if points.is_bounded else 'unbounded'}. Fit on a bounded sample, after "
            "WindowInto(GlobalWindows()) if need be, and label the stream with LabelPoints."
        )
    batches = points | "Batch" >> beam.ParDo(_Batch(elements.sets))
    sizes = batches | "Survey" >> step(_Survey.of) | "Total" >> beam.CombineGlobally(_merge_surveys)
    layout = AsSingleton(sizes | "Layout" >> step(_layout, elements))
    dealt = batches | "Deal" >> step(_deal, layout, many=True)
    return grouped(dealt, "Shuffle") | "Gather" >> step(_gather, elements, layout, many=True)


class _Batch(beam.DoFn):
    """Yields counts of packed elements."""

    def __init__(self, sets: bool) -> None:
        self._sets = sets

    def start_bundle(self) -> None:
        self._waiting: list[Any] = []
        self._counts: Counter[bytes] = Counter()
        self._size = 0

    def process(self, element: Any) -> Any:
        self._waiting.append(element)
        if len(self._waiting) >= _BATCH:
            self._pack()
        return self.finish_bundle() if self._size >= _BATCH_BYTES else ()

    def finish_bundle(self) -> Any:
        self._pack()
        counts = self._counts
        self.start_bundle()
        return [GlobalWindows.windowed_value(counts)] if counts else []

    def _pack(self) -> None:
        packed, self._waiting = packing.pack(self._waiting, self._sets), []
        self._counts.update(packed)
        self._size += sum(map(len, packed))


@dataclass(frozen=True)
class _Survey:
    n: int
    size: int
    #: The distinct elements of least hash, which are the same however the input comes.
    sample: list[bytes]

    @classmethod
    def of(cls, batch: Counter[bytes]) -> _Survey:
        return cls(batch.total(), sum(len(packed) * copies for packed, copies in batch.items()), _least(batch))


def _merge_surveys(surveys: Iterable[_Survey]) -> Any:
    parts = list(surveys)
    sample = _least({packed for part in parts for packed in part.sample})
    return _Survey(sum(part.n for part in parts), sum(part.size for part in parts), sample)


def _least(packed: Iterable[bytes]) -> list[bytes]:
    return [each for _, each in heapq.nsmallest(SAMPLE_ROWS, ((zlib.crc32(each), each) for each in packed))]


def _layout(survey: _Survey, elements: Elements) -> _Layout:
    plan = elements.plan
    if survey.n == 0:
        census.check_size(plan, Census(0, 0, 0, None))
    with NO_TABLE_KEYWORDS.spoken():
        table = elements.table(packing.unpack(survey.sample, elements.sets))
        features = settle(table, plan, Selection(), NO_TABLE_KEYWORDS) if table else None
    # The run's name is drawn here, not in the graph: one graph may run twice on different data.
    return _Layout(rounds.partition_count(plan, survey.n, survey.size / survey.n), uuid.uuid4().hex, features)


def _deal(batch: Counter[bytes], layout: _Layout) -> Iterator[tuple[int, bytes]]:
    hands: dict[int, dict[bytes, int]] = {}
    for packed, copies in batch.items():
        hands.setdefault(zlib.crc32(packed) % layout.partitions, {})[packed] = copies
    return ((index, pickle.dumps(hand)) for index, hand in hands.items())


def _gather(group: tuple[int, Iterable[bytes]], elements: Elements, layout: _Layout) -> Iterator[Partition]:
    index, counts = group[0], Counter[bytes]()
    for hand in group[1]:
        counts.update(pickle.loads(hand))
    distinct = sorted(counts)
    yield _partition(index, [p for p in distinct for _ in range(min(counts[p], _MOST_COPIES))], elements, layout)
    for packed in distinct:
        for extra in tiles(counts[packed] - _MOST_COPIES, _MOST_COPIES) if counts[packed] > _MOST_COPIES else ():
            index += layout.partitions
            yield _partition(index, [packed] * (extra.stop - extra.start), elements, layout)


def _partition(index: int, packed: list[bytes], elements: Elements, layout: _Layout) -> Partition:
    unpacked = packing.unpack(packed, elements.sets)
    ids, points = split_pairs(unpacked, elements.keyed)
    with NO_TABLE_KEYWORDS.spoken():
        table = layout.features and elements.table(unpacked, layout.features.needed)
        values = (
            rows_of(table.whole, layout.features).values
            if table and layout.features
            else elements.plan.space.stack(points)
        )
    rows = pickle.dumps(Rows(values, elements.weights(unpacked)))
    packed_ids = pickle.dumps(packing.pack(ids, elements.sets) if elements.keyed else packed)
    features = layout.features if table and table.named else None
    return Partition(index, ShuffledRows(rows, packed_ids, elements.sets, len(packed), layout.run, features))
