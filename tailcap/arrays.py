"""Names for the array types that the library passes around, and sums by group."""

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
