"""Finding rows that are alike, so that work is done once for each kind."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tailcap.arrays import Floats, Ints

_SMALL_TABLE = 4096  # entries; a table this long costs less than hashing even a few rows


def classes_of(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """Number the distinct rows in order of first use. Gives each row's number, and each number's first row."""
    length = len(columns[0])
    keys: Ints = np.zeros(length, np.int64)
    size, room = 1, max(length, _SMALL_TABLE)
    for column in columns:
        if not length or (column[0] == column[-1] and (column == column[0]).all()):
            continue
        own, kinds = _keys(column, room)
        keys, size = (own, kinds) if size == 1 else (keys * kinds + own, size * kinds)
        if size > room:
            keys, size = _hashed(keys)
    if size == 1:
        return keys, np.zeros(min(length, 1), np.int64)
    first = np.full(size, length)
    first[keys[::-1]] = np.arange(length - 1, -1, -1)
    if first[-1] < length and (first[1:] > first[:-1]).all():
        return keys, first
    used = np.flatnonzero(first < length)
    used = used[np.argsort(first[used])]
    numbers = np.empty(size, np.int64)
    numbers[used] = np.arange(len(used))
    return numbers[keys], first[used]


def _keys(column: NDArray[Any], room: int) -> tuple[Ints, int]:
    """Keys from 0 that are equal where the values are, and their bound. Small whole numbers need no hashing."""
    if column.dtype.kind in "ib":
        least, most = int(column.min()), int(column.max())
        if most - least < room:
            return np.subtract(column, least, dtype=np.int64), most - least + 1
    return _hashed(column)


def _hashed(column: NDArray[Any]) -> tuple[Ints, int]:
    encoded = pa.array(column).dictionary_encode()
    return encoded.indices.to_numpy().astype(np.int64), len(encoded.dictionary)


def row_classes(matrix: csr_array) -> tuple[Ints, Ints]:
    """`classes_of` for the rows of a sparse matrix, told apart by two random projections."""
    probes = np.random.default_rng(0).uniform(1, 2, (2, matrix.shape[1]))
    return classes_of(matrix @ probes[0], matrix @ probes[1])


def size_classes(size: Floats, chance: Floats, *exact: NDArray[Any], most: int) -> Ints:
    """At most `most` classes of like signed size and like chance, as narrow as that allows, within `exact` classes."""
    log_size, log_chance = np.log(np.maximum(np.abs(size), 1e-300)), np.log(np.maximum(chance, 1e-12))
    kinds = classes_of(np.sign(size), *exact)[0]
    width = 0.2
    # Widths are tried on the fine classes, not on the rows, of which there may be millions.
    fine, first = classes_of(kinds, np.floor(log_size / width), np.floor(log_chance))
    while True:
        codes, kept = classes_of(
            kinds[first], np.floor(log_size[first] / width), np.floor(log_chance[first] / (5 * width))
        )
        if len(kept) <= most or width > 1000:
            return codes[fine]
        width *= 1.3


def offsets(sizes: Ints) -> Ints:
    """Where each of a run of groups starts, with the end of the last."""
    return np.concatenate([[0], np.cumsum(sizes)])
