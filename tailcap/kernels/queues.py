"""Packing the lanes that a mask picks side by side into an array."""

import numpy as np
from numba.core.registry import cpu_target

from tailcap.arrays import Records
from tailcap.kernels.jit import inline
from tailcap.kernels.lanes import Lanes, compress, lane_bits, lowest_bit, store


@inline
def append_lane_by_lane(array: Records, at: int, value: Lanes, mask: Lanes) -> int:
    """Write the masked lanes from array[at] on, and give their count. Up to 64 entries are overwritten."""
    rest, pending, count = array[at:], lane_bits(mask), np.uint64(0)
    store(rest, 0, value)
    while pending:
        rest[count] = rest[lowest_bit(pending)]
        pending, count = pending & (pending - np.uint64(1)), count + np.uint64(1)
    return np.int64(count)  # type: ignore[return-value]


# AVX-512 has an instruction for this. Elsewhere LLVM stands in for it with a step for every lane, picked or not.
append = compress if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else append_lane_by_lane
