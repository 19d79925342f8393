"""How the elements that go from step to step are encoded, and tell a runner their size."""

from __future__ import annotations

import copyreg
import functools
import io
import pickle
from typing import Any

import apache_beam as beam

from transforms.core.labels.labelling import Labels
from transforms.core.partitions.partition import Partition
from transforms.core.points import footprint
from transforms.tables.columns import Columns
from transforms.tables.features import Features

#: A partition's description, apart from its seeds.
_DESCRIPTION_BYTES = 4000


@functools.lru_cache(maxsize=8)
def _shared(pickled: bytes) -> Any:
    return pickle.loads(pickled)


def _as_shared(value: Any) -> tuple[Any, ...]:
    """Every partition describes the same columns, and every pass decodes every partition. So that part is kept."""
    return _shared, (pickle.dumps(value, pickle.HIGHEST_PROTOCOL),)


class SizingCoder(beam.coders.Coder):
    """Beam's own coder pickles an element just to learn its size, even one that goes straight to the next step."""

    def encode(self, element: Labels | Partition) -> bytes:
        pickler = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = {**copyreg.dispatch_table, Columns: _as_shared, Features: _as_shared}
        pickler.dump(element)
        return file.getvalue()

    def decode(self, encoded: bytes) -> Any:
        return pickle.loads(encoded)

    def estimate_size(self, element: Labels | Partition) -> int:
        if isinstance(element, Labels):
            return sum(each.nbytes for each in (element.cluster, element.nearest, element.distance, element.kept))
        return _DESCRIPTION_BYTES + (footprint(element.seeds.seeds) if element.seeds else 0)


def holding(kind: type[Labels | Partition], elements: beam.PCollection) -> beam.PCollection:
    elements.element_type = kind
    return elements


beam.coders.registry.register_coder(Labels, SizingCoder)
beam.coders.registry.register_coder(Partition, SizingCoder)
