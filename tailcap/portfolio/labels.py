"""Text columns as codes into a list of names."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Ints
from tailcap.portfolio.book import Labels, constant
from tailcap.portfolio.texts import flags, is_printable_ascii, surely_distinct
from tailcap.schema.base import fold


def no_labels(length: int) -> Labels:
    return Labels(constant(np.int32(-1), length), pa.array([], pa.string()))


def encode(text: pa.ChunkedArray) -> Labels:
    coded = text.combine_chunks().dictionary_encode()
    return Labels(np.array(coded.indices.fill_null(-1), np.int32), coded.dictionary)


def encode_ids(ids: pa.Array) -> Labels:
    """For texts that seldom repeat."""
    return Labels(np.arange(len(ids), dtype=np.int32), ids) if surely_distinct(ids) else encode(pa.chunked_array([ids]))


def decode(labels: Labels, rows: slice = slice(None)) -> pa.Array:
    codes = labels.codes[rows]
    return labels.names.take(pa.array(codes, mask=codes < 0))


def _recoded(codes: Ints, new_codes: Ints) -> Ints:
    """Appending -1 keeps an empty cell empty."""
    return np.append(new_codes, -1).astype(np.int32)[codes]


def _merged(labels: Labels, keys: pa.Array) -> Labels:
    """One label for the names that share a key, spelt as it first was."""
    if keys is labels.names:
        return labels
    coded = encode(pa.chunked_array([keys]))
    return Labels(_recoded(labels.codes, coded.codes), labels.names.take(first_rows(coded)))


def merge_cases(labels: Labels) -> Labels:
    """One label for names that differ only in case."""
    return _merged(labels, pa.array([fold(name) for name in as_seen(labels.names).to_pylist()], pa.string()))


def merge_twins(labels: Labels) -> Labels:
    """One label for names that look the same."""
    return _merged(labels, as_seen(labels.names))


def as_seen(names: pa.Array) -> pa.Array:
    """The names without what the eye cannot see: how an accent is encoded, and which kind of space stands where."""
    if is_printable_ascii(names):
        return names
    spaced = pc.replace_substring_regex(pc.utf8_normalize(names, "NFD"), r"[\s\p{Zs}]", " ")
    return pc.utf8_trim_whitespace(spaced)


def find(texts: pa.Array, names: pa.Array) -> Ints:
    """The place of each text among the names, or of one that looks the same, or -1."""
    places = pc.index_in(texts, names)
    if places.null_count > texts.null_count:
        places = pc.coalesce(places, pc.index_in(as_seen(texts), as_seen(names)))
    return np.array(places.fill_null(-1), np.int32)


def concatenate(first: Labels, second: Labels) -> Labels:
    """The rows of both. The first keeps its codes."""
    if not (len(first.names) and len(second.names)):
        return Labels(np.concatenate([first.codes, second.codes]), pa.concat_arrays([first.names, second.names]))
    # Looking the many up among the few is far quicker than hashing the many.
    shared = np.flatnonzero(flags(pc.is_in(as_seen(first.names), as_seen(second.names))))
    places = find(second.names, first.names.take(shared))
    is_new = places < 0
    codes = np.where(is_new, len(first.names) + np.cumsum(is_new) - 1, _recoded(places, shared))
    return Labels(
        np.concatenate([first.codes, _recoded(second.codes, codes)]),
        pa.concat_arrays([first.names, second.names.filter(is_new)]),
    )


def first_rows(labels: Labels) -> Ints:
    """The first row of each name. Names are in order of first use, so it is where the running maximum rises."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(labels.codes), prepend=-1))
