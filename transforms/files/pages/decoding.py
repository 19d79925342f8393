"""Decodes pages: headers, Snappy, levels without a null or a ragged list, and plain or dictionary-encoded values.

Kernels check no bounds, so each step here checks its own, and fails on whatever it does not know.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from transforms.core.points import Array, Ints
from transforms.core.runtime.jit import helper, kernel

#: Parquet's kinds of page, and its encodings.
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_PLAIN, _PLAIN_DICTIONARY, _RLE, _RLE_DICTIONARY = 0, 2, 3, 8
#: The types of Thrift's compact protocol, in which a page's header is written.
_TRUE, _FALSE, _I16, _I64, _BINARY, _STRUCT = 1, 2, 4, 6, 8, 12
#: A header's fields are nested this deep at most, and their numbers are below the second.
_DEPTHS, _FIELDS = 3, 16
#: A page's buffer has this many bytes to spare, so that whole words can be read up to its end.
_SPARE = 16
#: What a step returns in place of a position.
_FAILED = -1
#: Makes a byte signed. And without it, numba compiles a helper again for each constant that it is called with.
_int: Any = np.int64


@kernel
def find_pages(chunk: Array, values: int, pages: Ints) -> int:
    """Lists the data pages, and then their end, by first value, offset and whether they use the dictionary.

    Returns how many rows of `pages` that took, or 0 if it failed.
    """
    fields = np.empty((_DEPTHS, _FIELDS), np.int64)
    at = first = found = _int(0)
    while found < len(pages):
        pages[found, 0], pages[found, 1] = first, at
        if first >= values:
            return found + 1 if first == values else 0
        at = _header(chunk, at, fields)
        kind, stored, count, encoding = fields[0, 1], fields[0, 3], fields[1, 1], fields[1, 2]
        if at < 0 or not 0 <= stored <= len(chunk) - at:
            break
        at += stored
        if kind == _DATA_PAGE and count > 0:
            pages[found, 2], found, first = encoding != _PLAIN, found + 1, first + count
        elif kind != _DICTIONARY_PAGE:
            break
    return 0


@kernel
def decode(chunk: Array, snappy: bool, depth: int, width: int, first: int, size: int, largest: int, out: Array) -> bool:
    """Fills the bytes of `out` with values of that `size`, from pages of up to `largest` bytes. False if it cannot.

    `depth` is the definition level of a value that is present. Unless `width` is 0, the values are in lists of that
    many, and begin with the column's value number `first`.
    """
    fields, page, dictionary = np.empty((_DEPTHS, _FIELDS), np.int64), out[:0], out[:0]
    at = done = _int(0)
    while done < len(out):
        at = _header(chunk, at, fields)
        kind, length, stored = fields[0, 1], fields[0, 2], fields[0, 3]
        count, encoding, definitions, repetitions = fields[1, 1], fields[1, 2], fields[1, 3], fields[1, 4]
        if at < 0 or not (0 <= stored <= len(chunk) - at and 0 <= length <= largest and 0 <= count <= largest):
            return False
        if len(page) < length + _SPARE:
            page = np.empty(length // 4 + _SPARE, np.uint32).view(np.uint8)
        body, at = page[:length], at + stored
        if not (_unsnap(chunk[at - stored : at], body) if snappy else _copy(chunk[at - stored : at], body)):
            return False
        if kind == _DICTIONARY_PAGE and encoding in (_PLAIN, _PLAIN_DICTIONARY) and length == count * size:
            dictionary, page = body, out[:0]
            continue
        start = _int(0)
        if width:
            start = _past_repetitions(body, count, width, first + done // size) if repetitions == _RLE else _FAILED
        if depth and start >= 0:
            start = _past_definitions(body, start, count, depth) if definitions == _RLE else _FAILED
        values, done = out[done : done + count * size], done + count * size
        if kind != _DATA_PAGE or start < 0 or done > len(out):
            return False
        if encoding in (_PLAIN_DICTIONARY, _RLE_DICTIONARY):
            if not _look_up(page, start, length, dictionary, size, values):
                return False
        elif encoding != _PLAIN or not _copy(body[start:], values):
            return False
    return True


@helper
def _varint(data: Array, at: int) -> tuple[int, int]:
    """The position after it, and a number of up to 63 bits."""
    value = shift = 0
    while 0 <= at < len(data) and shift < 63:
        byte = _int(data[at])
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return at, value
    return _FAILED, 0


@helper
def _header(data: Array, at: int, fields: Ints) -> int:
    """Sets `fields[depth, number]` to each integer, or else to −1. Column 0 has the last number at each depth."""
    for depth in range(_DEPTHS):
        for number in range(_FIELDS):
            fields[depth, number] = -1 if number else 0
    depth = 0
    while 0 <= at < len(data):
        step, kind, at = data[at] >> 4, data[at] & 15, at + 1
        if step == kind == 0:
            if depth == 0:
                return at
            depth -= 1
            continue
        fields[depth, 0] += step
        if step == 0 or fields[depth, 0] >= _FIELDS:
            break
        if kind == _STRUCT and depth + 1 < _DEPTHS:
            depth += 1
            fields[depth, 0] = 0
        elif _I16 <= kind <= _I64:
            at, zigzag = _varint(data, at)
            fields[depth, fields[depth, 0]] = (zigzag >> 1) ^ -(zigzag & 1)
        elif kind == _BINARY:
            at, length = _varint(data, at)
            at += min(length, len(data))
        elif kind not in (_TRUE, _FALSE):
            break
    return _FAILED


@helper
def _past_repetitions(body: Array, count: int, width: int, first: int) -> int:
    """Where the repetition levels end, if they are 0 at each multiple of `width` and otherwise 1.

    They are their length in four bytes, and then runs of one level or of bit-packed ones.
    """
    at, end, done, next_list = _int(4), 4 + _little_endian(body[:4]), 0, -first % width
    while done < count:
        at, run = _varint(body[:end], at)
        packed = run & 1
        stored, length = run >> 1 if packed else 1, min((run >> 1) * (8 if packed else 1), count - done)
        if at < 0 or not 1 < run < 1 << 32 or not at + stored <= end <= len(body):
            return _FAILED
        within_a_list = not packed and body[at] == 1 and done + length <= next_list
        for place in range(0 if within_a_list else length):
            level = _int(body[at + (place >> 3)]) >> (place & 7) & 1 if packed else _int(body[at])
            if level != (done + place != next_list):
                return _FAILED
            next_list += 0 if level else width
        at, done = at + stored, done + length
    return end


@helper
def _past_definitions(body: Array, start: int, count: int, depth: int) -> int:
    """Where the definition levels end, if they are their length in four bytes, and one run of `count` at `depth`."""
    at, run = _varint(body, start + 4)
    if not (0 <= at < len(body) and run == 2 * count and body[at] == depth):
        return _FAILED
    return at + 1 if _little_endian(body[start : start + 4]) == at + 1 - (start + 4) else _FAILED


@helper
def _look_up(page: Array, at: int, end: int, dictionary: Array, size: int, values: Array) -> bool:
    """From `at`, the page has the width of an index in bits, and then runs of one index or of bit-packed ones."""
    if at >= end or page[at] > 32:
        return False
    words, entries, out = page.view(np.uint32), dictionary.view(np.uint32), values.view(np.uint32)
    width, at, wide, one = _int(page[at]), at + 1, size == 8, np.uint64(1)
    done, count, known = 0, len(values) // size, np.uint64(len(dictionary) // size)
    while done < count:
        at, run = _varint(page[:end], at)
        if at < 0 or not 1 < run < 1 << 32:
            return False
        packed = run & 1
        length = min((run >> 1) * (8 if packed else 1), count - done)
        bit, step, mask = np.uint64(8 * at), np.uint64(width * packed), np.uint64((1 << width) - 1)
        at += -(-width * (length if packed else 1) // 8)
        if at > end:
            return False
        for row in range(np.uint64(done), np.uint64(done + length)):
            word = bit >> np.uint64(5)
            pair = np.uint64(words[word]) | np.uint64(words[word + one]) << np.uint64(32)
            index, bit = pair >> (bit & np.uint64(31)) & mask, bit + step
            if index >= known:
                return False
            if wide:
                out[row + row], out[row + row + one] = entries[index + index], entries[index + index + one]
            else:
                out[row] = entries[index]
        done += length
    return True


@helper
def _unsnap(data: Array, out: Array) -> bool:
    """Snappy's format: the length, and then tags for literal bytes or for copies of earlier output."""
    at, length = _varint(data, _int(0))
    if at < 0 or length != len(out):
        return False
    done = _int(0)
    while at < len(data):
        kind, length, at = data[at] & 3, _int(data[at] >> 2) + 1, at + 1
        extra = max(0, length - 60) if kind == 0 else 1 << (kind - 1)
        if extra > len(data) - at:
            return False
        number, at = _little_endian(data[at : at + extra]), at + extra
        if kind == 0:
            length = number + 1 if extra else length
            if length > min(len(data) - at, len(out) - done):
                return False
            _move(data, at, out, done, length)
            at += length
        else:
            if kind == 1:
                number, length = number | (length - 1) >> 3 << 8, ((length - 1) & 7) + 4
            if not 0 < number <= done or length > len(out) - done:
                return False
            _move(out, done - number, out, done, length)
        done += length
    return done == len(out)


@helper
def _little_endian(data: Array) -> int:
    value = 0
    for place in range(len(data)):
        value |= _int(data[place]) << 8 * place
    return value


@helper
def _copy(source: Array, target: Array) -> bool:
    if len(source) == len(target):
        _move(source, _int(0), target, _int(0), len(source))
    return len(source) == len(target)


@helper
def _move(source: Array, start: int, target: Array, at: int, length: int) -> None:
    """A byte at a time, so that a copy that overlaps its source repeats it."""
    for offset in range(length):
        target[np.uint64(at + offset)] = source[np.uint64(start + offset)]
