"""Reading a table at a different place in each lane."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tailcap.arrays import Floats
from tailcap.kernels.jit import outline
from tailcap.kernels.lanes import SINGLE, WIDTH, WORD, Lanes, floor, maximum, minimum, word

TAPS = 4


def _gather(typing: Any, array: Any, first: Any, places: Any) -> Any:
    """array[first + places], of contiguous float32. A short loop compiles far faster than 64 loads written out."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        wanted = cgutils.alloca_once_value(builder, values[2])
        found = cgutils.alloca_once(builder, ir.VectorType(ir.FloatType(), WIDTH))
        source, target = builder.bitcast(wanted, ir.IntType(32).as_pointer()), builder.bitcast(found, data.type)
        with cgutils.for_range(builder, ir.IntType(64)(WIDTH)) as loop:
            place = builder.load(builder.gep(source, [loop.index]))
            builder.store(builder.load(builder.gep(data, [place])), builder.gep(target, [loop.index]))
        return builder.load(found)

    suits = array.layout == "C" and array.dtype == types.float32 and places == WORD
    return (SINGLE(array, types.int64, places), emit) if suits else None


gather = intrinsic(_gather)


@outline
def interpolate(table: Floats, first: int, count: int, position: Lanes) -> Lanes:
    """The cubic through the four nearest of `count` entries from table[first] on. It is level beyond their ends."""
    position = minimum(maximum(position, 0.0), count - 1.0)
    start = minimum(maximum(floor(position) - 1.0, 0.0), count - TAPS)
    places, t = word(start), position - start
    a, b = gather(table, first, places), gather(table, first + 1, places)
    c, d = gather(table, first + 2, places), gather(table, first + 3, places)
    second, third = c - b - (b - a), d - a - (c - b) * 3.0
    return a + t * (b - a + (t - 1.0) * 0.5 * (second + (t - 2.0) * (1.0 / 3.0) * third))
