"""Finds the store for a path, and calls it with retries."""

from __future__ import annotations

import importlib.util
import random
import threading
import time
from typing import Any

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from transforms.beam_internals import options_here
from transforms.core.errors import InputError
from transforms.files.storage.local import LocalStore
from transforms.files.storage.other import BeamStore
from transforms.files.storage.store import Store

#: For each scheme with a store of its own: the module, the class, and the extra that installs what they need.
_STORES = {"s3": ("s3", "S3Store", "aws"), "gs": ("gcs", "GcsStore", "gcp")}
#: About how many seconds to wait before each new try.
_PAUSES = (0.1, 0.3, 1, 2, 4, 8)

_lock = threading.Lock()
#: A client takes a tenth of a second to make, so each is kept, with the options that it was made from.
_made: dict[str, tuple[Any, Store]] = {}


def is_local(path: str) -> bool:
    return FileSystems.get_scheme(path) is None


def store_for(path: str) -> Store:
    scheme = FileSystems.get_scheme(path)
    if scheme is None:
        return LocalStore()
    options = options_here()
    with _lock:
        if scheme not in _made or _made[scheme][0] is not options:
            _made[scheme] = options, _make(scheme, path, options)
        return _made[scheme][1]


def _make(scheme: str, path: str, options: Any) -> Store:
    if scheme not in _STORES:
        try:
            FileSystems.get_filesystem(path)
        except ValueError:
            raise InputError(f"Beam has no file system for {path}. Use a local path, s3:// or gs://.") from None
        return BeamStore()
    module, name, extra = _STORES[scheme]
    try:
        kind = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    except ImportError as error:
        if (error.name or "").startswith("apache_beam.") and _has_client(extra):  # Beam has moved its own client.
            return BeamStore()
        raise InputError(f"{path} needs the {extra} extra. Install it, as with pip install '.[{extra}]'.") from error
    store: Store = kind(
        options if isinstance(options, PipelineOptions) else PipelineOptions.from_dictionary(options or {})
    )
    return store


def _has_client(extra: str) -> bool:
    try:
        return importlib.util.find_spec({"aws": "boto3", "gcp": "google.cloud.storage"}[extra]) is not None
    except ImportError:
        return False


def call(method: str, path: str, *arguments: Any) -> Any:
    store = store_for(path)
    for pause in _PAUSES:
        try:
            return getattr(store, method)(path, *arguments)
        except Exception as error:
            if not store.is_transient(error):
                raise
        time.sleep(pause * random.uniform(0.5, 1.5))
    return getattr(store, method)(path, *arguments)
