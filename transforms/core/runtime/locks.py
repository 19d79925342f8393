"""Locks between the threads and processes of one machine."""

import contextlib
import os
import sys
from collections.abc import Iterator

#: Windows has no such locks.
AVAILABLE = sys.platform != "win32"
if sys.platform != "win32":
    import fcntl


def lock(handle: int, shared: bool = False, wait: bool = True) -> None:
    """Holds until the handle is closed. Raises `OSError` where it cannot."""
    fcntl.flock(handle, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))


@contextlib.contextmanager
def locked(folder: str) -> Iterator[None]:
    """Holds a folder's lock, if its file system has one to give."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            lock(handle)
        yield
