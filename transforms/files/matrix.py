"""A matrix of distances that may be in remote storage, where it cannot be memory-mapped."""

import atexit
import functools
import os
import shutil
import tempfile
import threading

from transforms.core.metrics.precomputed import Precomputed
from transforms.core.points import Array, Points
from transforms.files.base import TableFile
from transforms.files.storage.stored import Stored

_lock = threading.Lock()


class RowNumbers(Precomputed):
    """Stands for the matrix until the input is open, and for a saved model, whose input is not square."""

    def prepare(self, values: Array) -> Points:
        return values


class StoredMatrix(Precomputed):
    """Each process maps its own copy of a remote file."""

    def __init__(self, file: TableFile) -> None:
        super().__init__(file.path)
        self._file = file

    def matrix(self) -> Array:
        file = self._file
        with file.guarded(), _lock:
            path = file.path if file.stored.local else _local_copy(file.stored)
        return Precomputed(path).matrix()


@functools.cache
def _local_copy(stored: Stored) -> str:
    with stored.stream() as remote, tempfile.NamedTemporaryFile(suffix=".npy", delete=False) as local:
        atexit.register(os.remove, local.name)
        shutil.copyfileobj(remote, local, 1 << 24)
    return local.name
