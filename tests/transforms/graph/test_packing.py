from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pytest

from transforms.core.metrics import METRICS
from transforms.graph.packing import Packing, pack, unpack


@pytest.mark.parametrize("sets", [False, True])
def test_elements_are_unpacked_as_they_were(sets):
    vector, loop = np.arange(3, dtype=np.float32), []
    loop.append(loop)
    elements = [vector, ("id", vector), (vector, vector), (None, vector[::2]), np.eye(2, dtype=int), {"a": {1}}, loop]
    assert repr(unpack(pack(elements, sets), sets)) == repr(elements)


class Reading(NamedTuple):
    value: float


def test_an_element_that_does_not_fit_its_schema_is_packed_all_the_same():
    beam.coders.registry.register_coder(Reading, beam.coders.RowCoder)
    packing, elements = Packing.of(Reading, METRICS["euclidean"]), [Reading(1.5), Reading(None), Reading("word")]
    assert packing.coder and packing.unpack(packing.pack(elements)) == elements
