"""Says how far a long pass has come."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from transforms.graph.progress import Advance

#: A pass that is shorter than this says nothing.
_SECONDS = 3.0


class Ticker:
    def __init__(self) -> None:
        #: How many rows the input has, or about how many.
        self.total = 0
        self._lock = threading.Lock()
        #: For each pass, when it began and the rows of each part. A part that is under way has None.
        self._passes: dict[str, tuple[float, dict[int, int | None]]] = {}

    def hear(self, advance: Advance) -> None:
        with self._lock:
            self._passes.setdefault(advance.title, (time.monotonic(), {}))[1][advance.part] = advance.rows

    def line(self) -> str | None:
        with self._lock:
            for title, (began, parts) in self._passes.items():
                seconds = time.monotonic() - began
                if None in parts.values() and seconds >= _SECONDS:
                    done = sum(filter(None, parts.values()))
                    return f"{title}: {done:,} of {max(done, self.total):,} rows done, after {seconds:.0f} s"
        return None

    @contextmanager
    def ticking(self, say: Callable[[str], None]) -> Iterator[None]:
        stop = threading.Event()

        def tick() -> None:
            pause = _SECONDS / 6
            while not stop.wait(pause):
                line = self.line()
                pause = _SECONDS if line else _SECONDS / 6
                if line:
                    say(line)

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            stop.set()
