"""128-bit hashes of a table's rows. They depend on the values alone: not on chunks, encodings or the columns' order."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from transforms.core.points import Array, Ints
from transforms.core.runtime.jit import helper, kernel
from transforms.tables.cells import decoded
from transforms.tables.columns import distinct
from transforms.tables.schema import is_list

_U = np.uint64


def hash_rows(table: pa.Table) -> tuple[Array, int]:
    """The hashes, with shape (rows, 2), and about how many bytes the values take."""
    hashes = np.zeros((len(table), 2), _U)
    return hashes, sum(map(_add, [hashes] * table.num_columns, distinct(table.column_names), table.columns))


def _add(hashes: Array, name: str, cells: Any) -> int:
    """Adds each cell's hash to its row's. A null adds nothing. Returns the cells' size."""
    cells, salt = decoded(cells), _U(zlib.crc32(name.encode(errors="replace")))
    kind, valid = cells.type, np.asarray(cells.is_valid()) if cells.null_count else np.empty(0, bool)
    if types.is_null(kind):
        return 0
    if types.is_primitive(kind) and kind.bit_width <= 64:
        _add_words(_words(cells), valid, salt, hashes)
        return (len(cells) - cells.null_count) * max(1, kind.bit_width // 8)
    offsets, data, size = _runs(cells)
    _add_runs(offsets, data, valid, salt, hashes)
    return size


def _words(cells: pa.Array) -> Array:
    kind = cells.type
    if types.is_floating(kind):
        return np.asarray(cells.to_numpy(zero_copy_only=False), np.float64).view(_U)
    whole = cells.cast(pa.int8()) if types.is_boolean(kind) else cells
    whole = whole.view(pa.int32() if kind.bit_width == 32 else pa.int64()) if types.is_temporal(kind) else whole
    return np.asarray(whole.fill_null(0)).astype(_U)


def _runs(cells: pa.Array) -> tuple[Ints, Array, int]:
    """Each cell as a run of bytes: where each begins, the bytes, and the cells' size."""
    kind = cells.type
    if types.is_map(kind):
        return _runs(cells.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
    if is_list(kind):
        items, lengths = cells.flatten(), np.asarray(pc.list_value_length(cells).fill_null(0), np.int64)
        if types.is_floating(items.type):
            each = np.ascontiguousarray(items.to_numpy(zero_copy_only=False))[:, None]
            size = each.nbytes
        else:
            each, size = hash_rows(pa.table([items], ["item"]))
        return np.append(0, np.cumsum(lengths)) * each.shape[1] * each.itemsize, each.view(np.uint8).ravel(), size
    if types.is_struct(kind):
        each, size = hash_rows(pa.table([*cells.flatten(), pa.nulls(len(cells))], [*(f.name for f in kind), ""]))
        return np.arange(len(cells) + 1) * 16, each.view(np.uint8).ravel(), size
    try:
        cells = (cells.cast(pa.string()) if types.is_decimal(kind) else cells).cast(pa.large_binary())
    except pa.ArrowNotImplementedError:
        cells = pa.array([repr(cell).encode() for cell in cells.to_pylist()], pa.large_binary())
    offsets = np.frombuffer(cells.buffers()[1], np.int64)[cells.offset :][: len(cells) + 1]
    return offsets, np.frombuffer(cells.buffers()[2] or b"", np.uint8), int(offsets[-1] - offsets[0])


@helper
def _mixed(first: Any, second: Any, word: Any) -> tuple[Any, Any]:
    """Each half takes the word in its own way, and is then stirred by multiplying and folding."""
    a, b = (first ^ word) * _U(0x9E3779B97F4A7C15), (second + word) * _U(0xC2B2AE3D27D4EB4F) + _U(1)
    a, b = (a ^ (a >> _U(32))) * _U(0xD6E8FEB86659FD93), (b ^ (b >> _U(29))) * _U(0xBF58476D1CE4E5B9)
    return a ^ (a >> _U(32)), b ^ (b >> _U(31))


@kernel
def _add_words(words: Array, valid: Array, salt: Any, hashes: Array) -> None:
    first, second = _mixed(salt, salt, _U(1))
    for row in range(len(words)):
        if not len(valid) or valid[row]:
            a, b = _mixed(first, second, words[row])
            a, b = _mixed(a, b, salt)
            hashes[row, 0] += a
            hashes[row, 1] += b


@kernel
def _add_runs(offsets: Ints, data: Array, valid: Array, salt: Any, hashes: Array) -> None:
    for row in range(len(hashes)):
        if not len(valid) or valid[row]:
            at, end = offsets[row], offsets[row + 1]
            a, b = _mixed(salt, salt, _U(end - at))
            while at < end:
                word = _U(0)
                for place in range(min(8, end - at)):
                    word |= _U(data[_U(at + place)]) << _U(8 * place)
                a, b = _mixed(a, b, word)
                at += 8
            a, b = _mixed(a, b, salt)
            hashes[row, 0] += a
            hashes[row, 1] += b
