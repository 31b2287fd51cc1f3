"""Text columns as codes into a list of names."""

import numpy as np
import pyarrow as pa

from tailcap.arrays import Ints
from tailcap.portfolio.book import Labels
from tailcap.schema.base import fold


def no_labels(length: int) -> Labels:
    return Labels(np.full(length, -1, np.int32), pa.array([], pa.string()))


def encode(text: pa.ChunkedArray) -> Labels:
    coded = text.combine_chunks().dictionary_encode()
    return Labels(np.array(coded.indices.fill_null(-1), np.int32), coded.dictionary)


def decode(labels: Labels, rows: slice = slice(None)) -> pa.Array:
    codes = labels.codes[rows]
    return labels.names.take(pa.array(codes, mask=codes < 0))


def _recoded(codes: Ints, new_codes: Ints) -> Ints:
    """Appending -1 keeps an empty cell empty."""
    return np.append(new_codes, -1).astype(np.int32)[codes]


def merge_cases(labels: Labels) -> Labels:
    """One label for names that differ only in case, spelt as it first was."""
    folded = encode(pa.chunked_array([[fold(name) for name in labels.names.to_pylist()]], pa.string()))
    return Labels(_recoded(labels.codes, folded.codes), labels.names.take(first_rows(folded)))


def concatenate(first: Labels, second: Labels) -> Labels:
    """The rows of both. The first keeps its codes."""
    names = encode(pa.chunked_array([first.names, second.names]))
    codes = _recoded(second.codes, names.codes[len(first.names) :])
    return Labels(np.concatenate([first.codes, codes]), names.names)


def first_rows(labels: Labels) -> Ints:
    """The first row of each name. Names are in order of first use, so it is where the running maximum rises."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(labels.codes), prepend=-1))
