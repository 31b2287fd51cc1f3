"""Finding rows that are alike, so that work is done once for each kind."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tailcap.arrays import Floats, Ints


def classes_of(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """Number the distinct rows in order of first use. Gives each row's number, and each number's first row."""
    codes: Ints = np.zeros(len(columns[0]), np.int64)
    size = 1
    for column in columns:
        if (column == column[:1]).all():
            continue
        own, kinds = _encode(column)
        codes, size = (own, kinds) if size == 1 else _encode(codes * kinds + own)
    first = np.zeros(size if len(codes) else 0, np.int64)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return codes, first


def _encode(column: NDArray[Any]) -> tuple[Ints, int]:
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
