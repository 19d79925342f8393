"""Finds the user's code by its `module:function` or `file.py:function` name."""

import hashlib
import importlib.util
import os
import sys
from types import ModuleType
from typing import Any

from transforms.core.errors import InputError


def import_named(name: str) -> Any:
    module, _, attribute = name.rpartition(":")
    try:
        found: Any = _module_in(module) if module.endswith(".py") else importlib.import_module(module)
        for part in attribute.split("."):
            found = getattr(found, part)
    except Exception as error:
        raise InputError(
            f"Cannot load {name!r}: {type(error).__name__}: {error}. "
            "Write it as file.py:function, or as module:function with the module installed or on PYTHONPATH."
        ) from error
    return found


def _module_in(path: str) -> ModuleType:
    """It gets a name that hides no other module, and travels to the workers by value, so they need no such file."""
    name = f"_kmeans_outliers_{hashlib.blake2b(os.path.abspath(path).encode(), digest_size=8).hexdigest()}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    finally:
        del sys.modules[name]  # cloudpickle refers to a module that it can find, and copies from one that it cannot.
    return module


def name_of(function: Any) -> str:
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"
