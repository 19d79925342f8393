"""Keeps rows that are slow to decode, and do not fit the cache, in a temporary file for the later rounds.

As with the cache, nothing depends on a hit. The file has no name, so it goes with the process however that ends.
"""

import contextlib
import mmap
import pickle
import shutil
import tempfile
import threading
from collections.abc import Iterator
from typing import IO, Any

#: The most that a run takes of the temporary folder's free space.
_SHARE = 0.25


class _Spill:
    def __init__(self, file: IO[bytes], capacity: float) -> None:
        self._file, self._capacity, self._end = file, capacity, 0
        self._lock = threading.Lock()
        #: For each partition, its rows' pickle without the arrays, and where those lie in the file.
        self._entries: dict[int, tuple[bytes, list[tuple[int, int]]]] = {}

    def put(self, index: int, rows: Any) -> None:
        buffers: list[pickle.PickleBuffer] = []
        shell = pickle.dumps(rows, protocol=5, buffer_callback=buffers.append)
        arrays = [buffer.raw() for buffer in buffers]
        with self._lock:
            if self._end + sum(map(len, arrays)) <= self._capacity:
                try:
                    self._entries[index] = shell, [self._append(array) for array in arrays]
                except OSError:  # Something else has filled the disk.
                    self._capacity = 0

    def get(self, index: int) -> Any:
        if index not in self._entries:
            return None
        shell, places = self._entries[index]
        arrays = [
            mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_COPY, offset=start) if size else bytearray()
            for start, size in places
        ]
        return pickle.loads(shell, buffers=arrays)

    def _append(self, array: memoryview) -> tuple[int, int]:
        start = self._file.seek(self._end + -self._end % mmap.ALLOCATIONGRANULARITY)
        if self._file.write(array) != len(array):
            raise OSError("the write fell short")
        self._end = start + len(array)
        return start, len(array)


_open: dict[str | None, _Spill] = {}


@contextlib.contextmanager
def allowed(run: str) -> Iterator[None]:
    """Lets that run spill in this process. Workers elsewhere do not, since a partition seldom returns to one."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
            _open[run] = _Spill(file, _SHARE * shutil.disk_usage(tempfile.gettempdir()).free)
            stack.callback(_open.pop, run)
        yield


def put(run: str | None, index: int, rows: Any) -> None:
    if run in _open:
        _open[run].put(index, rows)


def get(run: str | None, index: int) -> Any:
    return _open[run].get(index) if run in _open else None
