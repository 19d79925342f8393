"""Large bytes in an element. Where all workers share a disk, the element holds only the name of a file.

A local runner would otherwise keep every shuffled point in memory, and copy it into and out of each pass.
"""

from __future__ import annotations

import contextlib
import io
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.options.pipeline_options import PortableOptions

_LOCAL_RUNNERS = ("FnApiRunner", "SwitchingDirectRunner", "BundleBasedDirectRunner")
#: Fewer bytes than this are not worth a file.
_SMALL = 1 << 16


@dataclass(frozen=True)
class Blob:
    data: bytes | None = None
    path: str | None = None

    def read(self) -> pa.Buffer:
        if self.path is None:
            return pa.py_buffer(self.data)
        with pa.memory_map(self.path) as file:
            return file.read_buffer()


@dataclass(frozen=True)
class Stash:
    #: None where the bytes must travel.
    folder: str | None = None

    @classmethod
    def of(cls, pipeline: beam.Pipeline) -> Stash:
        """Its folder goes with the pipeline, or at the latest with the process."""
        contained = pipeline.options.view_as(PortableOptions).environment_type not in (None, "LOOPBACK")
        if type(pipeline.runner).__name__ not in _LOCAL_RUNNERS or contained:
            return cls()
        folder = os.path.join(tempfile.gettempdir(), f"kmeans-outliers-{uuid.uuid4().hex}")
        weakref.finalize(pipeline, shutil.rmtree, folder, ignore_errors=True)
        return cls(folder)

    def put(self, size: int, write: Callable[[Any], Any]) -> Blob:
        """`write` gives about `size` bytes to a file."""
        if self.folder is not None and size >= _SMALL:
            path = os.path.join(self.folder, uuid.uuid4().hex)
            with contextlib.suppress(OSError):  # With no room on the disk, they travel after all.
                os.makedirs(self.folder, 0o700, exist_ok=True)
                with open(path, "wb") as file:
                    write(file)
                return Blob(path=path)
        write(buffer := io.BytesIO())
        return Blob(buffer.getvalue())
