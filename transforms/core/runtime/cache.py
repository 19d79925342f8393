"""A bounded memory of what this process has decoded, so that a small input is read once and not once a round.

Nothing depends on a hit. Rounds scan partitions in a cycle, where evicting the least recently used would miss
every time, so a full cache admits nothing more until another run needs the room.
"""

import threading
from collections.abc import Hashable
from typing import Any


class Cache:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._lock = threading.Lock()
        self._runs: dict[str, dict[Hashable, tuple[Any, int]]] = {}

    def get(self, run: str | None, key: Hashable) -> Any:
        with self._lock:
            return self._runs.get(run or "", {}).get(key, (None, 0))[0]

    def put(self, run: str | None, key: Hashable, value: Any, size: int) -> bool:
        """Keeps `value` if it fits, and says whether it did. A run of None keeps nothing."""
        if run is None:
            return False
        with self._lock:
            entries = self._runs.setdefault(run, {})
            entries.pop(key, None)
            others = [other for other in self._runs if other != run]
            while size + sum(held for each in self._runs.values() for _, held in each.values()) > self.capacity:
                if not others:
                    return False
                del self._runs[others.pop(0)]
            entries[key] = (value, size)
            return True

    def forget(self, run: str | None) -> None:
        with self._lock:
            self._runs.pop(run or "", None)


POINTS = Cache(384 << 20)
#: Each point's nearest center saves more work for its bytes than the point does, so it has room of its own.
NEAREST = Cache(192 << 20)
#: Files that can only be read whole, under the one name "files".
WHOLE_FILES = Cache(4 << 30)
#: The last index that was built over centers, by their digest.
INDEX: dict[Hashable, Any] = {}


def forget(run: str | None) -> None:
    POINTS.forget(run)
    NEAREST.forget(run)
    WHOLE_FILES.forget("files")
    INDEX.clear()
