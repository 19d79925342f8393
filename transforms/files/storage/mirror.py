"""Keeps the bytes that were fetched from remote files on the local disk, for all of a machine's workers to share.

So each byte is fetched once by a machine, however many passes and partitions need it. Nothing depends on a hit. The
folder goes when the last process that uses it lets go, or, if that one is killed, when the next one does.
"""

from __future__ import annotations

import atexit
import contextlib
import hashlib
import os
import shutil
import struct
import tempfile
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import IO

from transforms.files.storage import locks

#: A file is kept in pages of this size, each with its own lock, so that its parts can be fetched at the same time.
_PAGE = 32 << 20
#: The most that is taken of the temporary folder's free space.
_SHARE = 0.25
#: The folder's ledger grows by a byte for each this many that are kept.
_UNIT = 1 << 14
_EXTENT = struct.Struct("<qq")

Fetch = Callable[[int, int], bytes]

_lock = threading.Lock()
_folder: _Folder | None = None


class _Folder:
    def __init__(self) -> None:
        self.path = os.path.join(tempfile.gettempdir(), f"kmeans-outliers-mirror-{os.getuid()}")
        while True:
            os.makedirs(self.path, 0o700, exist_ok=True)
            status = os.lstat(self.path)
            if status.st_uid != os.getuid() or status.st_mode & 0o077:
                raise PermissionError(f"{self.path} is not private")
            self._ledger = open(os.path.join(self.path, "ledger"), "ab", buffering=0)  # noqa: SIM115
            locks.lock(self._ledger.fileno(), shared=True)
            if os.fstat(self._ledger.fileno()).st_nlink:  # Otherwise its last user has just removed it.
                break
            self._ledger.close()

    def admits(self, size: int) -> bool:
        used = os.fstat(self._ledger.fileno()).st_size * _UNIT
        if used + size > _SHARE * (used + shutil.disk_usage(self.path).free):
            return False
        self._ledger.write(bytes(-(-size // _UNIT)))
        return True

    def leave(self) -> None:
        with self._ledger, contextlib.suppress(OSError):
            locks.lock(self._ledger.fileno(), wait=False)
            shutil.rmtree(self.path)


def read(key: Hashable, start: int, size: int, fetch: Fetch) -> bytes:
    """`key` names one version of a file, and `fetch(start, size)` gets bytes from its store."""
    name, parts = hashlib.blake2b(repr(key).encode(), digest_size=16).hexdigest(), []
    for page in range(start // _PAGE, (start + size - 1) // _PAGE + 1):
        begin, end = max(start, page * _PAGE), min(start + size, (page + 1) * _PAGE)
        with contextlib.ExitStack() as stack:
            try:
                folder = _joined()
                base = os.path.join(folder.path, f"{name}-{page}")
                extents, data = (stack.enter_context(_opened(base + end_)) for end_ in (".extents", ".data"))
                locks.lock(extents.fileno())
            except OSError:
                parts.append(fetch(begin, end - begin))
            else:
                parts += _through(folder, extents, data, begin, end, fetch)
    return b"".join(parts)


@atexit.register
def release() -> None:
    """Lets go of the folder. A later read joins it again."""
    global _folder
    with _lock:
        if _folder is not None:
            _folder.leave()
        _folder = None


def _joined() -> _Folder:
    global _folder
    if not locks.AVAILABLE:
        raise OSError("there are no locks")
    with _lock:
        _folder = _folder or _Folder()
        return _folder


def _opened(path: str) -> IO[bytes]:
    return open(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b", buffering=0)


def _through(folder: _Folder, extents: IO[bytes], data: IO[bytes], at: int, end: int, fetch: Fetch) -> Iterator[bytes]:
    """The bytes from `at` to `end` of one page. An extent is recorded only once its bytes are all written."""
    listed = extents.read()
    held = sorted(_EXTENT.iter_unpack(listed[: len(listed) - len(listed) % _EXTENT.size]))
    extents.seek(len(held) * _EXTENT.size)
    for first, last in [*held, (end, end)]:
        if at < (gap := min(first, end)):
            yield (fetched := fetch(at, gap - at))
            with contextlib.suppress(OSError):  # Something else has filled the disk.
                whole = len(fetched) == gap - at
                if whole and folder.admits(gap - at) and os.pwrite(data.fileno(), fetched, at % _PAGE) == gap - at:
                    extents.write(_EXTENT.pack(at, gap))
            at = gap
        if at < (stop := min(last, end)):
            yield os.pread(data.fileno(), stop - at, at % _PAGE)
            at = stop
