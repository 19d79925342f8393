"""A matrix of distances that may be in remote storage, where it cannot be memory-mapped."""

import hashlib
import os
import shutil
import threading

from transforms.core.metrics.precomputed import Precomputed
from transforms.core.points import Array
from transforms.core.runtime import scratch
from transforms.files.base import TableFile
from transforms.files.storage.stored import Stored

_lock = threading.Lock()


class RowNumbers(Precomputed):
    """Stands for the matrix until the input is open, and for a saved model, whose input is not square."""

    def prepare(self, values: Array) -> Array:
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


def _local_copy(stored: Stored) -> str:
    """Nothing can stand in for it, so it is made even beyond the scratch folder's cap."""
    folder = scratch.of_process()
    path = os.path.join(folder.path, hashlib.blake2b(repr(stored).encode(), digest_size=16).hexdigest())
    if not os.path.exists(path):
        with stored.stream() as remote, open(f"{path}.part", "wb") as local:
            shutil.copyfileobj(remote, local, 1 << 24)
        os.rename(f"{path}.part", path)
        folder.charge(stored.size)
    return path
