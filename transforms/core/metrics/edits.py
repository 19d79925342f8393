"""Edit distances from strings of any length to many short ones at once.

This is Myers's method (1999): a column of the table of distances is two words of bits, which mark where it rises and
where it falls, and one letter moves it on in a dozen operations. Each lane of a vector holds one short string's column.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from transforms.core.metrics.texts import Texts
from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel

#: A short string has a bit for each letter in one of these. Narrow lanes are quicker.
_WORDS = (np.uint16, np.uint32, np.uint64)
_BITS = [np.iinfo(word).bits for word in _WORDS]
#: The lanes together take this many bits. With more, a processor with AVX2 runs out of registers.
_VECTOR_BITS = 1024


def by_word(texts: Texts) -> list[Ints]:
    """The strings that fit each of `_WORDS` and no narrower one, and then the long ones."""
    sizes = np.searchsorted(_BITS, texts.lengths)
    return [np.flatnonzero(sizes == size) for size in range(len(_WORDS) + 1)]


def fill_short(a: Texts, b: Texts, out: Floats) -> Ints:
    """Writes the columns of `out` whose string in `b` is short. Returns the other columns."""
    (*short, long), numbers = by_word(b), np.zeros(max(a.highest, b.highest) + 1, np.uint16)
    for word, bits, columns in zip(_WORDS, _BITS, short, strict=True):
        if len(columns):
            places = np.zeros((min(len(numbers), _VECTOR_BITS) + 2, lanes := _VECTOR_BITS // bits), word)
            _fill(a.letters, a.spans, b.letters, b.spans, columns, numbers, places, np.empty(lanes), out)
    return long


@kernel
def _fill(
    a: Array,
    a_spans: Ints,
    b: Array,
    b_spans: Ints,
    columns: Ints,
    numbers: Array,
    places: Array,
    found: Floats,
    out: Floats,
) -> None:
    """`numbers` gives each letter of the lanes a row of `places`, which marks where each lane has that letter.

    Row 0 serves all other letters, and the last row marks where each lane has any.
    """
    for first in range(0, len(columns), len(found)):
        some, known = columns[first : first + len(found)], 0
        for lane, column in enumerate(some):
            for at, letter in enumerate(b[b_spans[column, 0] : b_spans[column, 1]]):
                if numbers[letter] == 0:
                    numbers[letter] = known = known + 1
                places[numbers[letter], lane] |= np.uint64(1) << np.uint64(at)
                places[-1, lane] |= np.uint64(1) << np.uint64(at)
        together = some[-1] - some[0] < len(some)
        for row in range(len(out)):
            _distances(a, a_spans[row, 0], a_spans[row, 1], numbers, places, found)
            start = np.uint64(some[0])
            for lane in range(np.uint64(len(some))):
                out[row, start + lane if together else np.uint64(some[lane])] = found[lane]
        places[: known + 1] = 0
        places[-1] = 0
        for column in some:
            for letter in b[b_spans[column, 0] : b_spans[column, 1]]:
                numbers[letter] = 0


@intrinsic
def _distances(_context: Any, text: Any, start: Any, stop: Any, numbers: Any, places: Any, found: Any) -> Any:
    """Puts in `found` each lane's distance from `text[start:stop]`."""
    return types.void(text, types.intp, types.intp, numbers, places, found), _emit_distances


def _emit_distances(context: Any, do: Any, signature: Any, arguments: Any) -> Any:
    text, numbers, places, found = (
        context.make_array(signature.args[i])(context, do, arguments[i]) for i in (0, 3, 4, 5)
    )
    (start, stop), bits = arguments[1:3], signature.args[4].dtype.bitwidth
    lanes = _VECTOR_BITS // bits
    words, floats = ir.VectorType(ir.IntType(bits), lanes), ir.VectorType(ir.DoubleType(), lanes)
    whole, one = start.type, ir.Constant(words, [1] * lanes)

    def entry(array: Any, index: Any) -> Any:
        return do.zext(do.load(do.gep(array.data, [index])), whole)

    def row(number: Any) -> Any:
        return do.load(do.bitcast(do.gep(places.data, [do.mul(number, whole(lanes))]), words.as_pointer()), align=2)

    rises, falls = (cgutils.alloca_once_value(do, ir.Constant(words, [value] * lanes)) for value in (-1, 0))
    with cgutils.for_range(do, stop, start) as at:
        same, up, down = row(entry(numbers, entry(text, at.index))), do.load(rises), do.load(falls)
        # Where a cell equals the one diagonally before it, and where it is one more or one less than the one beside it.
        level = do.or_(do.xor(do.add(do.and_(same, up), up), up), do.or_(same, down))
        more = do.or_(do.shl(do.or_(down, do.not_(do.or_(level, up))), one), one)
        less = do.shl(do.and_(up, level), one)
        do.store(do.or_(less, do.not_(do.or_(level, more))), rises)
        do.store(do.and_(more, level), falls)
    count = cgutils.get_or_insert_function(do.module, ir.FunctionType(words, [words]), f"llvm.ctpop.v{lanes}i{bits}")
    used = row(do.sub(do.extract_value(places.shape, 0), whole(1)))
    net = do.sub(*(do.call(count, [do.and_(do.load(marks), used)]) for marks in (rises, falls)))
    length = do.insert_element(ir.Constant(floats, None), do.sitofp(do.sub(stop, start), floats.element), whole(0))
    lengths = do.shuffle_vector(length, length, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None))
    do.store(do.fadd(lengths, do.sitofp(net, floats)), do.bitcast(found.data, floats.as_pointer()), align=8)
    return context.get_dummy_value()
