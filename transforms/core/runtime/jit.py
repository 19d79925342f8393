"""How kernels are compiled: without the GIL, cached on disk, and once for each element type."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from transforms.core.runtime.numba_internals import cache_on_disk

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities keep their meaning, which a blanket fastmath would drop.
_REORDER = {"reassoc", "contract", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_lock = threading.Lock()


def helper(function: F) -> F:
    """Compiles a function for kernels to call."""
    return cast(F, numba.njit(fastmath=_REORDER, no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: F) -> F:
    """Compiles a function for Python to call. Arrays that it writes to must be contiguous and writable."""

    @functools.cache  # A run uses few of the kernels, and each takes a millisecond to set up.
    def compiled() -> Any:
        dispatcher = numba.njit(fastmath=_REORDER, **_OPTIONS)(function)
        cache_on_disk(dispatcher, function)
        return dispatcher

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with _lock:  # Two threads with a dispatcher each would both compile.
            dispatcher = compiled()
        return dispatcher(*map(_plain, arguments))

    return cast(F, call)


def _plain(argument: Any) -> Any:
    # numba would compile again for a read-only, strided or unaligned array.
    return argument.copy() if isinstance(argument, np.ndarray) and not argument.flags.carray else argument
