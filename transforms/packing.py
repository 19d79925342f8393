"""Users' elements as bytes that depend on their content alone, so that they can be hashed, sorted and counted."""

import io
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype.kind in "fiub":
            return _array, (value.tobytes(), value.dtype.str, value.shape)  # Far smaller than numpy's own form.
        return NotImplemented


class _SetPacker(_Packer):
    """A set's own order differs from one process to the next. Looking for sets costs a call for every object."""

    def persistent_id(self, value: Any) -> Any:
        return (type(value), sorted(pack(list(value), True))) if type(value) in (set, frozenset) else None


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, packed: Any) -> Any:
        kind, items = packed
        return kind(unpack(items, True))


def pack(elements: Sequence[Any], sets: bool) -> list[bytes]:
    """`sets` says that the elements may hold sets."""
    buffer, packed = io.BytesIO(), []
    packer = (_SetPacker if sets else _Packer)(buffer, protocol=4)
    packer.fast = True  # With a memo, the bytes would depend on which equal objects are the same object.
    for element in elements:
        try:
            packer.dump(element)
            packed.append(buffer.getvalue())
        except (ValueError, RecursionError):  # It refers to itself.
            packed.append(pickle.dumps(element, protocol=4))
        buffer.seek(0)
        buffer.truncate()
    return packed


def unpack(packed: Sequence[bytes], sets: bool) -> list[Any]:
    return [_Unpacker(io.BytesIO(each)).load() for each in packed] if sets else list(map(pickle.loads, packed))


def _array(data: bytes, dtype: str, shape: tuple[int, ...]) -> Any:
    return np.frombuffer(data, dtype).reshape(shape).copy()
