"""How the elements that go from step to step tell a runner their size."""

from __future__ import annotations

import pickle
from typing import Any

import apache_beam as beam

from transforms.core.labels.labelling import Labels
from transforms.core.partitions.partition import Partition
from transforms.core.points import footprint

#: A partition's description, apart from its seeds.
_DESCRIPTION_BYTES = 4000


class SizingCoder(beam.coders.Coder):
    """Beam's own coder pickles an element just to learn its size, even one that goes straight to the next step."""

    def encode(self, element: Labels | Partition) -> bytes:
        return pickle.dumps(element, pickle.HIGHEST_PROTOCOL)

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
