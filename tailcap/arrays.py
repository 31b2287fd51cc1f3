"""Names for the array types that the library passes around, sums by group, and a quick sort."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]


def sums_by(codes: Ints, values: Floats | Flags, size: int = 0) -> Floats:
    """The sum of the values that have each code. Unlike `np.bincount` it gives floats even for no values."""
    return np.bincount(codes, values, size).astype(float, copy=False)


def rough_order(values: Floats | Ints) -> Ints:
    """As a stable `argsort`, for values that are not negative, but by one plain sort of integers: several times faster.

    Floats are told apart to about six digits. Those that differ further out keep their order.
    """
    place_bits = np.uint64(len(values).bit_length())
    bits = values.astype(float).view(np.uint64) >> place_bits << place_bits
    order: Ints = (np.sort(bits | np.arange(len(values), dtype=np.uint64)) & (1 << place_bits) - 1).view(np.int64)
    return order
