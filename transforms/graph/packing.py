"""Users' elements as bytes that depend on their content alone, so that they can be hashed, sorted and counted."""

from __future__ import annotations

import functools
import io
import pickle
import struct
from collections import namedtuple
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import cloudpickle
import numpy as np

from transforms.core.metrics.base import Metric

#: What stands before a vector's bytes: a zero, which starts no pickle, then its type and length.
_HEAD = struct.Struct("<BcI")
#: What stands before the bytes of an element's own coder. It starts no pickle either.
_ENCODED = b"\1"
_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
_NOTHING = object()


class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype.kind in "fiub":
            return _array, (value.tobytes(), value.dtype.str, value.shape)  # Far smaller than numpy's own form.
        if type(value).__name__.startswith("BeamSchema_"):  # Its class has a random name, and pickles its whole schema.
            return _row, (value._fields, tuple(value))
        return NotImplemented


class _SetPacker(_Packer):
    """A set's own order differs from one process to the next. Looking for sets costs a call for every object."""

    def persistent_id(self, value: Any) -> Any:
        return (type(value), sorted(pack(list(value), True))) if type(value) in (set, frozenset) else None


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, packed: Any) -> Any:
        kind, items = packed
        return kind(unpack(items, True))


@dataclass(frozen=True)
class Packing:
    """How one PCollection's elements are packed."""

    #: Whether they may hold sets.
    sets: bool = False
    #: Their own coder, if they have one. It is pickled by value, since its class may be in the user's main script.
    coder: bytes | None = None

    @classmethod
    def of(cls, element_type: Any, metric: Metric) -> Packing:
        """Only a schema or a user's coder is taken. Beam's fallback gives equal elements different bytes."""
        coder = beam.coders.registry.get_coder(element_type)
        return cls(metric.kind in ("set", "any"), cloudpickle.dumps(coder) if _is_particular(coder) else None)

    def pack(self, elements: Sequence[Any]) -> list[bytes]:
        if self.coder is None:
            return pack(elements, self.sets)
        encode, packed = _coder(self.coder).encode, []
        for element in elements:
            try:
                packed.append(_ENCODED + encode(element))
            except Exception:  # Beam never encodes between fused steps, so an element may not fit its declared type.
                packed += pack([element], self.sets)
        return packed

    def unpack(self, packed: Sequence[bytes]) -> list[Any]:
        if self.coder is None:
            return unpack(packed, self.sets)
        decode = _coder(self.coder).decode
        return [decode(data[1:]) if data[:1] == _ENCODED else unpack([data], self.sets)[0] for data in packed]


_coder = functools.lru_cache(maxsize=16)(cloudpickle.loads)


def _is_particular(coder: beam.coders.Coder) -> bool:
    """Whether it, or a part of it, is a schema's or the user's own."""
    if isinstance(coder, beam.coders.TupleCoder):
        return any(map(_is_particular, coder.coders()))
    if isinstance(coder, beam.coders.IterableCoder | beam.coders.ListCoder | beam.coders.TupleSequenceCoder):
        return _is_particular(coder.value_coder())
    if isinstance(coder, beam.coders.RowCoder):  # A field that is of no type of Beam's would be pickled.
        return "pythonsdk_any" not in str(coder.schema)
    return not type(coder).__module__.startswith("apache_beam.")


def pack(elements: Sequence[Any], sets: bool) -> list[bytes]:
    """`sets` says that the elements may hold sets."""
    buffer, packed = io.BytesIO(), []
    packer = (_SetPacker if sets else _Packer)(buffer, protocol=4)
    packer.fast = True  # With a memo, the bytes would depend on which equal objects are the same object.
    for element in elements:
        # Vectors, alone or after an id, are most of what is packed, and pickle takes ten times as long over them.
        pair = type(element) is tuple and len(element) == 2 and _is_vector(element[1])
        if pair or _is_vector(element):
            vector = element[1] if pair else element
            buffer.write(_HEAD.pack(0, vector.dtype.char.encode(), len(vector)) + vector.tobytes())
            element = element[0] if pair else _NOTHING
        start = buffer.tell()
        try:
            if element is not _NOTHING:
                packer.dump(element)
            packed.append(buffer.getvalue())
        except (ValueError, RecursionError):  # It refers to itself.
            packed.append(buffer.getvalue()[:start] + pickle.dumps(element, protocol=4))
        buffer.seek(0)
        buffer.truncate()
    return packed


def unpack(packed: Sequence[bytes], sets: bool) -> list[Any]:
    def loads(data: bytes) -> Any:
        if data[0]:
            return _Unpacker(io.BytesIO(data)).load() if sets else pickle.loads(data)
        _, kind, length = _HEAD.unpack_from(data)
        vector = np.frombuffer(data, kind, length, _HEAD.size).copy()
        rest = data[_HEAD.size + vector.nbytes :]
        return (loads(rest), vector) if rest else vector

    plain = not sets and all(data[0] for data in packed)
    return list(map(pickle.loads if plain else loads, packed))


def _is_vector(value: Any) -> bool:
    return type(value) is np.ndarray and value.ndim == 1 and value.dtype in _FLOATS


def _array(data: bytes, dtype: str, shape: tuple[int, ...]) -> Any:
    return np.frombuffer(data, dtype).reshape(shape).copy()


def _row(fields: tuple[str, ...], values: tuple[Any, ...]) -> Any:
    return _row_type(fields)(*values)


@functools.cache
def _row_type(fields: tuple[str, ...]) -> Any:
    fielded = namedtuple("Row", fields)  # type: ignore[misc]
    return type("BeamSchema_", (fielded,), {"__slots__": (), "__reduce__": lambda row: (_row, (fields, tuple(row)))})
