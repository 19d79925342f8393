"""How kernels are compiled: without the GIL, cached on disk, and once for each element type."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities keep their meaning, which a blanket fastmath would drop.
_REORDER = {"reassoc", "contract", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def helper(function: F) -> F:
    """Compiles a function for kernels to call. Keep it in their file: the disk cache watches only that file."""
    return cast(F, numba.njit(fastmath=_REORDER, no_cpython_wrapper=True, **_OPTIONS)(function))


class _DiskCache(FunctionCache):
    """numba's own, but it does not import the whole compiler, for half a second, just to load machine code."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # A damaged entry, or a numba that works otherwise. Compiling is always right.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # A full disk, say, must cost only time.
            super().save_overload(signature, compiled)


def kernel(function: F) -> F:
    """Compiles a function for Python to call. Arrays that it writes to must be contiguous and writable."""
    compiled = numba.njit(fastmath=_REORDER, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # Neither the install nor the user's cache folder is writable.
        compiled._cache = _DiskCache(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*map(_plain, arguments))

    return cast(F, call)


def _plain(argument: Any) -> Any:
    # numba would compile again for a read-only or strided array.
    if isinstance(argument, np.ndarray) and not (argument.flags.c_contiguous and argument.flags.writeable):
        return argument.copy()
    return argument
