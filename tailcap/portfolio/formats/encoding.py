"""Brings a text file to UTF-8."""

import codecs

import pyarrow as pa

from tailcap.errors import InputError
from tailcap.portfolio.cells.sheet import quoted
from tailcap.schema.base import Notice

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[Notice]]:
    """Goes by the caller's word or a byte-order mark, then tries UTF-8, then cp1252, which it warns of."""
    marked = (name for mark, name in _MARKS.items() if data.startswith(mark))
    encoding = encoding or next(marked, None) or _unmarked_utf16(data)
    warnings = []
    if encoding not in (None, "utf-8") or not is_utf8(data):
        if not encoding:
            _refuse_mixed_encodings(data)
            detail = "The file is not UTF-8 and was read as cp1252. If names look wrong, set the option `encoding`."
            warnings.append(Notice(code="encoding_assumed", detail=detail))
        data = _transcoded(data, encoding or "cp1252")
    if (place := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, place) + 1
        raise InputError(f"The file holds binary data (a zero byte in line {line}): it is not CSV, xlsx or Parquet.")
    # DOS programs end a file with Ctrl-Z.
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), warnings


def _unmarked_utf16(data: bytes) -> str | None:
    """Headers are mostly ASCII, in which UTF-16 makes every other byte zero."""
    start = data[:200]
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 > low.count(0):
            return name
    return None


def is_utf8(data: bytes) -> bool:
    """Checked in place, where decoding would make a copy of up to four times the size."""
    bounds = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, bounds, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _refuse_mixed_encodings(data: bytes) -> None:
    """Read as cp1252, a file that is mostly UTF-8 would have its names garbled, and one name could become two."""
    text = data.decode(errors="replace")
    invalid = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * invalid:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"The file is mostly UTF-8, but line {line} is not. Mend the line, or set the option `encoding`."
        )


def _transcoded(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError:
        raise InputError(
            f"The file is not text in {quoted(encoding)}. Save it as UTF-8 CSV, xlsx or Parquet, "
            "or name its encoding in the option `encoding`."
        ) from None
    except (LookupError, ValueError):
        raise InputError.at("/encoding", f"{quoted(encoding)} is not a known encoding.") from None
