"""Edit distances from strings of any length to many short ones at once.

This is Myers's method (1999): a column of the table of distances is two words of bits, which mark where it rises and
where it falls, and one letter moves it on in a dozen operations. Each lane of a vector holds one short string's column.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel

#: A short string has a bit for each letter in one of these. Narrow lanes are quicker.
_WORDS = (np.uint16, np.uint32, np.uint64)
_BITS = [np.iinfo(word).bits for word in _WORDS]
_LANES = 64


def fill_short(a: list[str], b: list[str], out: Floats) -> Ints:
    """Writes the columns of `out` whose string in `b` is short. Returns the other columns."""
    (a_letters, a_starts), (b_letters, b_starts) = _letters(a), _letters(b)
    # Letters are numbered from 1, and those that no string of `b` has are 0.
    alphabet = np.flatnonzero(np.bincount(b_letters))
    numbers = np.zeros(alphabet.max(initial=0) + 2, np.uint32)
    numbers[alphabet] = np.arange(1, len(alphabet) + 1)
    texts, patterns = (numbers.take(a_letters, mode="clip"), a_starts), (numbers.take(b_letters), b_starts)
    sizes = np.searchsorted(_BITS, np.diff(b_starts))
    for size, word in enumerate(_WORDS):
        if len(columns := np.flatnonzero(sizes == size)):
            _fill(*texts, *patterns, columns, np.zeros((len(alphabet) + 2, _LANES), word), np.empty(_LANES), out)
    return np.flatnonzero(sizes == len(_WORDS))


def _letters(strings: list[str]) -> tuple[Array, Ints]:
    starts = np.zeros(len(strings) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, strings), np.int64, len(strings)), out=starts[1:])
    return np.frombuffer("".join(strings).encode("utf-32-le", "surrogatepass"), "<u4"), starts


@kernel
def _fill(
    text: Array, starts: Ints, letters: Array, firsts: Ints, columns: Ints, places: Array, found: Floats, out: Floats
) -> None:
    """`places` marks where each lane's string has each letter, and in its last row, where it has any."""
    for first in range(0, len(columns), _LANES):
        some = columns[first : first + _LANES]
        for lane, column in enumerate(some):
            for at in range(firsts[column], firsts[column + 1]):
                bit = np.uint64(1) << np.uint64(at - firsts[column])
                places[letters[at], lane] |= bit
                places[-1, lane] |= bit
        for row in range(len(out)):
            _distances(text, starts[row], starts[row + 1], places, found)
            for lane in range(len(some)):
                out[row, np.uint64(some[lane])] = found[lane]
        for lane, column in enumerate(some):
            places[-1, lane] = 0
            for at in range(firsts[column], firsts[column + 1]):
                places[letters[at], lane] = 0


@intrinsic
def _distances(_context: Any, text: Any, start: Any, stop: Any, places: Any, found: Any) -> Any:
    """Puts in `found` each lane's distance from `text[start:stop]`."""
    return types.void(text, types.intp, types.intp, places, found), _emit_distances


def _emit_distances(context: Any, do: Any, signature: Any, arguments: Any) -> Any:
    text, places, found = (context.make_array(signature.args[i])(context, do, arguments[i]) for i in (0, 3, 4))
    (start, stop), bits = arguments[1:3], signature.args[3].dtype.bitwidth
    words, floats = ir.VectorType(ir.IntType(bits), _LANES), ir.VectorType(ir.DoubleType(), _LANES)
    whole, one = start.type, ir.Constant(words, [1] * _LANES)

    def row(number: Any) -> Any:
        return do.load(do.bitcast(do.gep(places.data, [do.mul(number, whole(_LANES))]), words.as_pointer()), align=2)

    rises, falls = (cgutils.alloca_once_value(do, ir.Constant(words, [value] * _LANES)) for value in (-1, 0))
    with cgutils.for_range(do, stop, start) as at:
        same, up, down = row(do.zext(do.load(do.gep(text.data, [at.index])), whole)), do.load(rises), do.load(falls)
        # Where a cell equals the one diagonally before it, and where it is one more or one less than the one beside it.
        level = do.or_(do.xor(do.add(do.and_(same, up), up), up), do.or_(same, down))
        more = do.or_(do.shl(do.or_(down, do.not_(do.or_(level, up))), one), one)
        less = do.shl(do.and_(up, level), one)
        do.store(do.or_(less, do.not_(do.or_(level, more))), rises)
        do.store(do.and_(more, level), falls)
    count = cgutils.get_or_insert_function(do.module, ir.FunctionType(words, [words]), f"llvm.ctpop.v{_LANES}i{bits}")
    used = row(do.sub(do.extract_value(places.shape, 0), whole(1)))
    net = do.sub(*(do.call(count, [do.and_(do.load(marks), used)]) for marks in (rises, falls)))
    length = do.insert_element(ir.Constant(floats, None), do.sitofp(do.sub(stop, start), floats.element), whole(0))
    lengths = do.shuffle_vector(length, length, ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None))
    do.store(do.fadd(lengths, do.sitofp(net, floats)), do.bitcast(found.data, floats.as_pointer()), align=8)
    return context.get_dummy_value()
