import numpy as np
import pytest

from transforms.graph.packing import pack, unpack


@pytest.mark.parametrize("sets", [False, True])
def test_elements_are_unpacked_as_they_were(sets):
    vector, loop = np.arange(3, dtype=np.float32), []
    loop.append(loop)
    elements = [vector, ("id", vector), (vector, vector), (None, vector[::2]), np.eye(2, dtype=int), {"a": {1}}, loop]
    assert repr(unpack(pack(elements, sets), sets)) == repr(elements)
