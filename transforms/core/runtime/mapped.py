"""Pickles whose arrays are read back by mapping the file, and not by copying it."""

from __future__ import annotations

import mmap
import pickle
from itertools import accumulate
from typing import IO, Any

#: Each array starts at a multiple of this.
_ALIGNMENT = 64
#: The last bytes hold the length of the index before them.
_TAIL = 8


class Pickled:
    def __init__(self, value: Any) -> None:
        buffers: list[pickle.PickleBuffer] = []
        self._shell = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        self._arrays = [buffer.raw() for buffer in buffers]
        self.size = len(self._shell) + sum(map(len, self._arrays))

    def write(self, file: IO[bytes]) -> None:
        for array in self._arrays:
            file.writelines([array, bytes(-len(array) % _ALIGNMENT)])
        index = pickle.dumps((self._shell, list(map(len, self._arrays))))
        file.writelines([index, len(index).to_bytes(_TAIL, "little")])


def load(path: str) -> Any:
    """Its arrays can be written to, which leaves the file as it is."""
    with open(path, "rb") as file:
        return loads(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))


def loads(data: mmap.mmap | bytearray) -> Any:
    view = memoryview(data)
    shell, sizes = pickle.loads(view[-_TAIL - int.from_bytes(view[-_TAIL:], "little") : -_TAIL])
    starts = accumulate((size + -size % _ALIGNMENT for size in sizes), initial=0)
    return pickle.loads(shell, buffers=[view[start : start + size] for start, size in zip(starts, sizes, strict=False)])
