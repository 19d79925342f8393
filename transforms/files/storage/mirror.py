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
from itertools import takewhile

from transforms.files.storage import locks

#: A file is kept in pages of this size, each with its own lock, so that its parts can be fetched at the same time.
_PAGE = 32 << 20
#: The most that is taken of the temporary folder's free space.
_SHARE = 0.25
#: The folder's ledger grows by a byte for each this many that are kept.
_UNIT = 1 << 14
#: A page is one file, so that it cannot be half removed. It starts with a list of the extents that it holds.
_EXTENT, _LIST = struct.Struct("<qq"), 1 << 16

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
                handle = os.open(os.path.join(folder.path, f"{name}-{page}"), os.O_RDWR | os.O_CREAT, 0o600)
                stack.callback(os.close, handle)
                locks.lock(handle)
            except OSError:
                parts.append(fetch(begin, end - begin))
            else:
                parts += _through(folder, handle, begin, end, fetch)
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


def _through(folder: _Folder, handle: int, at: int, end: int, fetch: Fetch) -> Iterator[bytes]:
    """The bytes from `at` to `end` of one page. An extent is listed only once its bytes are all written."""
    listed = os.pread(handle, _LIST, 0).ljust(_LIST, b"\0")
    held = sorted(takewhile(any, _EXTENT.iter_unpack(listed)))
    place = len(held) * _EXTENT.size
    for first, last in [*held, (end, end)]:
        if at < (stop_at := min(first, end)):
            yield (fetched := fetch(at, stop_at - at))
            with contextlib.suppress(OSError):  # Something else has filled the disk.
                fits = len(fetched) == stop_at - at and place < _LIST and folder.admits(stop_at - at)
                if fits and os.pwrite(handle, fetched, _LIST + at % _PAGE) == stop_at - at:
                    place += os.pwrite(handle, _EXTENT.pack(at, stop_at), place)
            at = stop_at
        if at < (stop := min(last, end)):
            yield os.pread(handle, stop - at, _LIST + at % _PAGE)
            at = stop
