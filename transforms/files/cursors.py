"""Reads a stretch of something that can only be read from its start: a compressed file, or one large row group.

Partitions are mostly taken in order, so a reader that is kept open is usually just short of the next one.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

from transforms.core.runtime.threads import cores


@dataclass(eq=False)
class _Cursor:
    key: Hashable
    chunks: Iterator[Any]
    position: int = 0
    held: Any = ()


_lock = threading.Lock()
_idle: list[_Cursor] = []


def read(key: Hashable, chunks: Callable[[], Iterator[Any]], start: int, stop: int, keep: bool) -> list[Any]:
    """Items `start` to `stop`, as slices of what `chunks()` yields. `keep` says that more follows."""
    with _lock:
        behind = [cursor for cursor in _idle if cursor.key == key and cursor.position <= start]
        cursor = max(behind, key=lambda cursor: cursor.position, default=None)
        if cursor is not None:
            _idle.remove(cursor)
    cursor, found = cursor or _Cursor(key, chunks()), []
    while cursor.position < stop:
        if not len(cursor.held):
            cursor.held = next(cursor.chunks, None)
            if cursor.held is None:
                raise EOFError("it ends too soon")
        size = min(len(cursor.held), stop - cursor.position)
        if cursor.position + size > start:
            found.append(cursor.held[max(0, start - cursor.position) : size])
        cursor.position, cursor.held = cursor.position + size, cursor.held[size:]
    if keep:
        with _lock:
            _idle.append(cursor)
            del _idle[: -cores()]
    return found
