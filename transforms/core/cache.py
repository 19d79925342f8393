"""A bounded memory of what this process has decoded, so that a small input is read once and not once a round.

Nothing depends on a hit. Rounds scan partitions in a cycle, where evicting the least recently used would miss
every time, so a full cache admits nothing more until another run needs the room.
"""

import threading
from collections.abc import Hashable
from typing import Any

CAPACITY = 512 << 20

_lock = threading.Lock()
_runs: dict[str, dict[Hashable, tuple[Any, int]]] = {}


def get(run: str | None, key: Hashable) -> Any:
    with _lock:
        return _runs.get(run or "", {}).get(key, (None, 0))[0]


def put(run: str | None, key: Hashable, value: Any, size: int) -> None:
    """Keeps `value` if it fits. A run of None keeps nothing."""
    if run is None:
        return
    with _lock:
        entries = _runs.setdefault(run, {})
        entries.pop(key, None)
        others = [other for other in _runs if other != run]
        while _used() + size > CAPACITY:
            if not others:
                return
            del _runs[others.pop(0)]
        entries[key] = (value, size)


def forget(run: str) -> None:
    with _lock:
        _runs.pop(run, None)


def _used() -> int:
    return sum(size for entries in _runs.values() for _, size in entries.values())
