"""Finds the user's code by its `module:function` name."""

import importlib
from typing import Any

from transforms.core.errors import InputError


def import_named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    try:
        found: Any = importlib.import_module(module)
        for part in attribute.split("."):
            found = getattr(found, part)
    except Exception as error:
        raise InputError(
            f"Cannot load {name!r}: {type(error).__name__}: {error}. "
            "Write it as module:function, with the module installed or on PYTHONPATH."
        ) from error
    return found


def name_of(function: Any) -> str:
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"
