"""A bounded memory of what this process has decoded, so that a small input is read once and not once a round.

Nothing depends on a hit. Rounds scan partitions in a cycle, where evicting the least recently used would miss
every time, so a full cache admits nothing more until another run needs the room. One that has room
for only a sliver of what a run offers it saves nothing, and gives its memory back.
"""

import threading
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

#: A run that has been refused this many times the capacity keeps nothing.
_HOPELESS = 20


@dataclass
class _Run:
    entries: dict[Hashable, tuple[Any, int]] = field(default_factory=dict)
    held: int = 0
    refused: set[Hashable] = field(default_factory=set)
    refused_bytes: int = 0


class Cache:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._lock = threading.Lock()
        self._runs: dict[str, _Run] = {}

    def get(self, run: str | None, key: Hashable) -> Any:
        with self._lock:
            return self._runs[run].entries.get(key, (None, 0))[0] if run in self._runs else None

    def put(self, run: str | None, key: Hashable, value: Any, size: int) -> bool:
        """Keeps `value` if it fits, and says whether it did. A run of None keeps nothing."""
        if run is None:
            return False
        with self._lock:
            own, others = self._runs.setdefault(run, _Run()), [other for other in self._runs if other != run]
            if own.refused_bytes > _HOPELESS * self.capacity:
                own.entries, own.held = {}, 0
                return False
            own.held -= own.entries.pop(key, (None, 0))[1]
            while size + sum(each.held for each in self._runs.values()) > self.capacity:
                if not others:
                    own.refused_bytes += size * (key not in own.refused)
                    own.refused.add(key)
                    return False
                del self._runs[others.pop(0)]
            own.entries[key], own.held = (value, size), own.held + size
            return True

    def forget(self, run: str | None) -> None:
        with self._lock:
            self._runs.pop(run or "", None)


POINTS = Cache(384 << 20)
#: Each point's nearest center saves more work for its bytes than the point does, so it has room of its own.
NEAREST = Cache(192 << 20)
#: Files that can only be read whole, under the one name "files".
WHOLE_FILES = Cache(4 << 30)
#: The last index that was built over centers, and those centers, by its kind.
INDEX: dict[Hashable, Any] = {}


def forget(run: str | None) -> None:
    POINTS.forget(run)
    NEAREST.forget(run)
    WHOLE_FILES.forget("files")
    INDEX.clear()
