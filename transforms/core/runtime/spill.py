"""Keeps rows that are slow to decode, and do not fit the cache, in the scratch folder for the later rounds.

As with the cache, nothing depends on a hit.
"""

import contextlib
import mmap
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any

from transforms.core.runtime.scratch import Folder, Scratch

#: Each array starts at a multiple of this in its file.
_ALIGNMENT = 64


@dataclass(frozen=True)
class _Spill:
    folder: Folder
    #: For each partition: its file, its rows' pickle without the arrays, and where those lie in the file.
    entries: dict[int, tuple[str, bytes, list[slice]]] = field(default_factory=dict)

    def put(self, index: int, rows: Any) -> None:
        buffers: list[pickle.PickleBuffer] = []
        shell, places = pickle.dumps(rows, protocol=5, buffer_callback=buffers.append), []

        def write(file: IO[bytes]) -> None:
            for array in map(pickle.PickleBuffer.raw, buffers):
                places.append(slice(file.tell(), file.tell() + len(array)))
                file.writelines([array, bytes(-len(array) % _ALIGNMENT)])
            file.write(b"\0")  # An empty file cannot be mapped.

        if path := self.folder.write(sum(len(buffer.raw()) for buffer in buffers), write):
            self.entries[index] = path, shell, places

    def get(self, index: int) -> Any:
        if index not in self.entries:
            return None
        path, shell, places = self.entries[index]
        with open(path, "rb") as file:
            mapped = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        return pickle.loads(shell, buffers=[mapped[place] for place in places])


_open: dict[str | None, _Spill] = {}


@contextlib.contextmanager
def allowed(run: str) -> Iterator[None]:
    """Lets that run spill in this process. Workers elsewhere do not, since a partition seldom returns to one."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            _open[run] = _Spill(stack.enter_context(contextlib.closing(Scratch())).folder)
            stack.callback(_open.pop, run)
        yield


def put(run: str | None, index: int, rows: Any) -> None:
    if run in _open:
        _open[run].put(index, rows)


def get(run: str | None, index: int) -> Any:
    return _open[run].get(index) if run in _open else None
