"""The inner loop of the Euclidean search, in portable LLVM vectors.

numba's own vectoriser keeps the running sums in memory and turns the ranking into masked stores, which is
several times slower. The disk cache does not watch this file: after a change here, touch euclidean.py.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

#: How many points one call takes. Their sums fill eight 256-bit registers, enough to hide the latency of an add.
STRIP = 64

_FLOAT = ir.FloatType()
_VECTOR = ir.VectorType(_FLOAT, STRIP)


@intrinsic
def two_nearest(_context: Any, tile: Any, first: Any, centers: Any, out: Any) -> Any:
    """Ranks `centers` (k, d) for the STRIP points from column `first` of `tile` (d, n). All arrays are float32.

    Rows 0 to 2 of `out` (≥ 3, n) get the least squared distance, the second least, and the nearest center.
    """
    return types.void(tile, types.intp, centers, out), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    tile, centers, out = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2, 3))
    width, columns = cgutils.unpack_tuple(builder, tile.shape)
    count = builder.extract_value(centers.shape, 0)

    def strip(array: Any, row: Any) -> Any:
        offset = builder.add(builder.mul(row, columns), arguments[1])
        return builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer())

    def spread(value: Any) -> Any:
        lane = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(lane, lane, ir.Constant(ir.VectorType(ir.IntType(32), STRIP), None))

    def variable(value: float) -> Any:
        return cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, [value] * STRIP))

    def lesser(a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), a, b)

    best, second, winner = variable(float("inf")), variable(float("inf")), variable(0.0)
    with cgutils.for_range(builder, count) as center:
        total = variable(0.0)
        row = builder.gep(centers.data, [builder.mul(center.index, width)])
        with cgutils.for_range(builder, width) as axis:
            coordinate = spread(builder.load(builder.gep(row, [axis.index])))
            gap = builder.fsub(coordinate, builder.load(strip(tile, axis.index), align=4))
            square = builder.fmul(gap, gap, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), square, flags=["contract"]), total)
        value, so_far = builder.load(total), builder.load(best)
        loser = builder.select(builder.fcmp_ordered(">", so_far, value), so_far, value)
        wins = builder.fcmp_ordered("<", value, so_far)
        builder.store(builder.select(wins, spread(builder.sitofp(center.index, _FLOAT)), builder.load(winner)), winner)
        builder.store(lesser(loser, builder.load(second)), second)
        builder.store(lesser(value, so_far), best)
    for number, result in enumerate((best, second, winner)):
        builder.store(builder.load(result), strip(out, count.type(number)), align=4)
    return context.get_dummy_value()
