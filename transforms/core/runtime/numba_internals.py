"""All that the kernels ask of numba's private parts. Where one has changed, they are compiled in each process."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

_LIBRARY = Path(__file__).parents[2]
#: A file that has compiled code, or that shapes it, has one of these.
_MARKS = (b"runtime.jit import", b"import numba", b"from numba")


def cache_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    # Besides a numba that works otherwise, neither the install nor the user's cache folder may be writable.
    with contextlib.suppress(Exception):
        compiled._cache = _disk_cache()(function)


@functools.cache
def _sources() -> str:
    """A digest of all the kernels' source. numba watches only a kernel's own file, and not those of what it calls."""
    texts = (path.read_bytes() for path in sorted(_LIBRARY.rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in texts if any(mark in text for mark in _MARKS))).hexdigest()


@functools.cache
def _disk_cache() -> Any:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class DiskCache(FunctionCache):
        """numba's own, but it does not import the whole compiler, for half a second, just to load machine code."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            self._cache_file._source_stamp = self._cache_file._source_stamp, _sources()

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                rtsys.initialize(context)
                return self._load_overload(signature, context)
            except Exception:  # A damaged entry, or a numba that works otherwise. Compiling is always right.
                return None

        def save_overload(self, signature: Any, compiled: Any) -> None:
            with contextlib.suppress(Exception):  # A full disk, say, must cost only time.
                super().save_overload(signature, compiled)

    return DiskCache
