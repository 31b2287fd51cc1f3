"""Questions about a long column of text that are answered from its bytes, many times faster than cell by cell."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Flags, Ints, Records

_WORD = 8  # bytes
_FINGERPRINT_BYTES = 40  # enough for a UUID; texts that differ only later are told apart the slow way
_SLICE_ROWS = 1 << 16  # so that the work stays in the cache
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(_WORD + 1)], np.uint64)


def flags(mask: pa.Array) -> Flags:
    """An Arrow mask as a NumPy one, with null as false."""
    return np.asarray(mask.fill_null(False))


def _chunks(text: pa.Array | pa.ChunkedArray) -> list[pa.Array]:
    return [chunk for chunk in (text.chunks if isinstance(text, pa.ChunkedArray) else [text]) if len(chunk)]


def characters(text: pa.Array) -> tuple[Ints, pa.Buffer]:
    """Where each text starts and the last one ends, and the bytes of them all."""
    _, offsets, content = text.buffers()
    bounds = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
    return bounds, content[int(bounds[0]) : int(bounds[-1])] if content else pa.py_buffer(b"")


def holds(text: pa.Array | pa.ChunkedArray, clue: str) -> bool:
    """Whether the texts, laid end to end as bytes, match the pattern anywhere. If not, no single one does."""

    def whole(content: pa.Buffer) -> pa.Array:
        bounds = pa.py_buffer(np.array([0, content.size], np.int64))
        return pa.Array.from_buffers(pa.large_binary(), 1, [None, bounds, content])

    joined = pa.chunked_array([whole(characters(chunk)[1]) for chunk in _chunks(text)], pa.large_binary())
    return bool(pc.any(pc.match_substring_regex(joined, clue)).as_py())


def is_printable_ascii(text: pa.Array | pa.ChunkedArray) -> bool:
    contents = (np.frombuffer(characters(chunk)[1], np.uint8) for chunk in _chunks(text))
    return all(ord(" ") <= content.min() and content.max() <= ord("~") for content in contents if len(content))


def matching(text: pa.ChunkedArray, pattern: str, clue: str) -> Flags:
    """The cells that match a rare pattern. Each of them must also match `clue`, which has no anchors."""
    return flags(pc.match_substring_regex(text, pattern)) if holds(text, clue) else np.zeros(len(text), bool)


def surely_distinct(text: pa.Array) -> bool:
    """True if no two texts share a fingerprint. Sorting those takes a fraction of a hash table's time and memory."""
    prints = np.empty(len(text), np.uint64)
    for start in range(0, len(text), _SLICE_ROWS):
        prints[start : start + _SLICE_ROWS] = _fingerprints(text.slice(start, _SLICE_ROWS))
    prints.sort()
    return not (prints[1:] == prints[:-1]).any()


def _fingerprints(text: pa.Array) -> Records:
    bounds, content = characters(text)
    starts, lengths = bounds[:-1] - bounds[0], np.diff(bounds)
    padded = content.to_pybytes() + bytes(_FINGERPRINT_BYTES + _WORD)
    words: Records = np.ndarray(len(padded) - _WORD, "<u8", padded, strides=(1,))  # one starts at every byte
    prints = np.zeros(len(text), np.uint64)
    for skipped in range(0, min(int(lengths.max()), _FINGERPRINT_BYTES), _WORD):
        word = words[starts + skipped] & _FIRST_BYTES[np.clip(lengths - skipped, 0, _WORD)]
        # Each word is mixed alone and an empty one adds nothing, so a print does not depend on the longest text.
        word *= _ODD_MULTIPLIER + np.uint64(2 * skipped)
        prints += (word ^ (word >> np.uint64(29))) * _ODD_MULTIPLIER
    return prints
