"""Files, wherever Beam's FileSystems can reach them. Local ones take shorter ways where those are much faster."""

from __future__ import annotations

import glob
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa
from apache_beam.io.filesystem import BeamIOError, CompressionTypes
from apache_beam.io.filesystems import FileSystems

from transforms.core.errors import InputError

#: What a failing store raises. Beam's S3 client has errors of its own, which `failing` knows by their module.
_FAILURES = (OSError, BeamIOError)

Stamp = tuple[Any, ...]


def is_local(path: str) -> bool:
    return FileSystems.get_scheme(path) is None


def join(folder: str, *names: str) -> str:
    return os.path.join(folder, *names) if is_local(folder) else "/".join([folder.rstrip("/"), *names])


def absolute(path: str) -> str:
    """The path as a worker in another directory needs it."""
    path = path.removeprefix("file://")
    if is_local(path):
        return os.path.abspath(os.path.expanduser(path))
    try:
        FileSystems.get_filesystem(path)
    except ValueError:
        raise InputError(
            f"Beam has no file system for {path}. For gs:// or s3://, install the gcp or aws extra."
        ) from None
    return path


def exists(path: str) -> bool:
    return os.path.isfile(path) if is_local(path) else bool(FileSystems.exists(path))


def match(pattern: str) -> list[str]:
    if is_local(pattern):  # Beam would walk the whole tree above the first wildcard.
        return sorted(path for path in glob.glob(pattern, recursive=True) if os.path.isfile(path))
    return sorted(found.path for found in FileSystems.match([pattern])[0].metadata_list if found.path[-1] != "/")


def names_under(folder: str) -> list[str]:
    """Every file at any depth, hidden ones too, as a relative name with forward slashes."""
    if is_local(folder):
        paths = (os.path.join(parent, name) for parent, _, names in os.walk(folder) for name in names)
        return sorted(os.path.relpath(path, folder).replace(os.sep, "/") for path in paths)
    return [path.removeprefix(join(folder, "")) for path in match(join(folder, "**"))]


def stamp(path: str) -> Stamp:
    """The file's size, then whatever else changes when it is written."""
    if is_local(path):
        status = os.stat(path)
        return status.st_size, status.st_mtime_ns
    found = FileSystems.get_filesystem(path).metadata(path)
    # Object stores keep coarse times, and a checksum that costs nothing.
    checksum = FileSystems.checksum(path) if FileSystems.get_scheme(path) in ("gs", "s3") else None
    return found.size_in_bytes, found.last_updated_in_seconds, checksum


def open_bytes(path: str) -> IO[bytes]:
    file: IO[bytes] = FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)
    return file


def open_arrow(path: str) -> pa.NativeFile:
    return pa.OSFile(path) if is_local(path) else pa.PythonFile(open_bytes(path), mode="r")


def read(path: str, start: int = 0, size: int = -1) -> bytes:
    with open_bytes(path) as file:
        file.seek(start)
        return file.read(size)


def write(path: str, data: bytes | pa.Buffer) -> None:
    """Writes all of `data` or none. An object store does so by itself."""
    if not is_local(path):
        with FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED) as file:
            file.write(bytes(data))
        return
    os.makedirs(os.path.dirname(path), exist_ok=True)
    partial = f"{path}.{os.urandom(4).hex()}.partial"
    with open(partial, "wb") as file:
        file.write(data)
    os.replace(partial, path)


def move(source: str, target: str, names: list[str]) -> None:
    """Moves the named files from one folder to the other."""
    if is_local(source):
        for name in names:
            os.makedirs(os.path.dirname(join(target, name)), exist_ok=True)
            os.replace(join(source, name), join(target, name))
    elif names:
        FileSystems.rename([join(source, name) for name in names], [join(target, name) for name in names])


def remove(folder: str, names: list[str]) -> None:
    if names:
        FileSystems.delete([join(folder, name) for name in names])


def remove_folder(folder: str) -> None:
    if is_local(folder):
        shutil.rmtree(folder, ignore_errors=True)
    else:
        remove(folder, names_under(folder))


@contextmanager
def failing(what: str, cure: str, also: tuple[type[Exception], ...] = ()) -> Iterator[None]:
    """Turns a store's failure into a plain message."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if not isinstance(error, _FAILURES + also) and not type(error).__module__.startswith("apache_beam.io"):
            raise
        cause = getattr(error, "strerror", None) or " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{what}: {cause[:300].rstrip('.')}. {cure}") from error
