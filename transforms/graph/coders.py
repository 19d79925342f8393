"""How the elements that go from step to step are encoded, and tell a runner their size."""

from __future__ import annotations

import copyreg
import functools
import io
import pickle
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.typehints import typehints

from transforms.core.labels.labelling import Labels
from transforms.core.partitions.partition import Partition
from transforms.core.points import footprint
from transforms.graph.blobs import Blob, Spill
from transforms.tables.columns import Columns
from transforms.tables.features import Features

#: A partition's description, apart from its seeds.
_DESCRIPTION_BYTES = 4000
#: FnApiRunner deals encoded elements to its workers in whole chunks of 10 MiB, and so unevenly once a worker has sent
#: more than one. So partitions wait on disk, if the workers share one, once those before them come to about this much.
_BYTES_UNPARKED = 4 << 20


@functools.lru_cache(maxsize=8)
def _shared(pickled: bytes) -> Any:
    return pickle.loads(pickled)


def _as_shared(value: Any) -> tuple[Any, ...]:
    """Every partition describes the same columns, and every pass decodes every partition. So that part is kept."""
    return _shared, (pickle.dumps(value, pickle.HIGHEST_PROTOCOL),)


class SizingCoder(beam.coders.Coder):
    """Beam's own coder pickles an element just to learn its size, even one that goes straight to the next step."""

    def __init__(self, spill: Spill) -> None:
        self._spill = spill

    @classmethod
    def from_type_hint(cls, typehint: _Holding, registry: Any) -> SizingCoder:
        return cls(typehint.spill)

    def encode(self, element: Labels | Partition) -> bytes:
        pickler = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = {**copyreg.dispatch_table, Columns: _as_shared, Features: _as_shared}
        pickler.dump(element)
        encoded = file.getvalue()
        if self._spill.folder and isinstance(element, Partition) and element.index * len(encoded) > _BYTES_UNPARKED:
            return pickle.dumps(self._spill.put(None, lambda parked: parked.write(encoded)))
        return encoded

    def decode(self, encoded: bytes) -> Any:
        element = pickle.loads(encoded)
        return pickle.loads(element.read()) if isinstance(element, Blob) else element

    def estimate_size(self, element: Labels | Partition) -> int:
        if isinstance(element, Labels):
            return sum(each.nbytes for each in (element.cluster, element.nearest, element.distance, element.kept))
        return _DESCRIPTION_BYTES + (footprint(element.seeds.seeds) if element.seeds else 0)


@dataclass(frozen=True)
class _Holding(typehints.TypeConstraint):
    """An element type that carries what its coder needs."""

    kind: type[Labels | Partition]
    spill: Spill

    def type_check(self, instance: Any) -> None:
        typehints.check_constraint(self.kind, instance)

    def _consistent_with_check_(self, sub: Any) -> bool:
        return bool(sub == self)


def holding(kind: type[Labels | Partition], elements: beam.PCollection) -> beam.PCollection:
    elements.element_type = _Holding(kind, Spill.of(elements.pipeline))
    return elements


beam.coders.registry.register_coder(_Holding, SizingCoder)
