"""Sets up a process that is the command's own. A caller of `main` keeps its process as it is."""

import contextlib
import ctypes
import re
import sys
from collections.abc import Iterator, Sequence
from importlib.abc import MetaPathFinder
from typing import Any

#: Beam imports each of these that is installed, for its connectors. Together they take longer than Beam itself.
_CONNECTORS = (
    "apitools",
    "azure",
    "boto3",
    "bson",
    "google.api_core",
    "google.auth",
    "google.cloud",
    "pandas",
    "requests",
)
_LOCAL_FLAGS = re.compile(r"--runner=direct(runner)?|--direct_\w+=\w+", re.IGNORECASE)
#: glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD. The pad keeps a thread's empty heap, which is that large.
_MALLOC = {-1: 256 << 20, -2: 64 << 20, -3: 32 << 20}


def keep_freed_memory() -> None:
    """By default glibc returns each partition's arrays to the system, and the next partition faults them in again."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # Another C library.
        for parameter, value in _MALLOC.items():
            ctypes.CDLL(None).mallopt(parameter, value)


def stays_local(arguments: Sequence[str], beam_flags: Sequence[str]) -> bool:
    """Whether it is plain from the flags that no other machine has a part in the job."""
    return not any("://" in argument for argument in arguments) and all(map(_LOCAL_FLAGS.fullmatch, beam_flags))


class _Hiding(MetaPathFinder):
    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name in _CONNECTORS:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


@contextlib.contextmanager
def without_connectors() -> Iterator[None]:
    """Beam loads as if it had no extras. A user's own metric can still import them afterwards."""
    sys.meta_path.insert(0, hiding := _Hiding())
    try:
        yield
        import pyarrow

        pyarrow.array([])  # Arrow looks for pandas once, on first use.
    finally:
        sys.meta_path.remove(hiding)
