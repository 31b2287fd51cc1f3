"""Tells a file's format from its content, and reads it into a sheet. A format's library loads when it is needed."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from tailcap.errors import InputError
from tailcap.portfolio.cells.sheet import Sheet
from tailcap.portfolio.formats.delimited import read_delimited
from tailcap.portfolio.formats.encoding import to_utf8
from tailcap.portfolio.formats.plain_csv import SAMPLE_BYTES, read_plain_csv
from tailcap.portfolio.formats.records import read_json
from tailcap.portfolio.options import Limits, ReadOptions

Source = bytes | str | os.PathLike[str]

PARQUET, WORKBOOK = b"PAR1", b"PK\x03\x04"
_SIGNATURE_BYTES = 4096
_JSON_START = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[{\[\]])')
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password. Save it as xlsx without a password, or as CSV",
    b"\x1f\x8b": "packed with gzip. Unpack it first",
    b"%PDF-": "a PDF document, not CSV, xlsx or Parquet",
}


@contextmanager
def bad_text_refused() -> Iterator[None]:
    """JSON can spell half of a surrogate pair, which no encoding can hold."""
    try:
        yield
    except UnicodeEncodeError as error:
        raise InputError(f"The text {error.object[:60]!a} is not valid Unicode.") from None


def read_book_sheet(source: Source, options: ReadOptions, limits: Limits) -> Sheet:
    """As `read_sheet`, but by the quick way if the file is a large and plain one."""
    size = _checked_size(source, limits)
    if size > SAMPLE_BYTES:
        if isinstance(source, str | os.PathLike):
            Path(source).open("rb").close()  # Python's errors name their cause, and Arrow's do not
        with pa.OSFile(os.fspath(source)) if isinstance(source, str | os.PathLike) else pa.BufferReader(source) as file:
            is_json = _JSON_START.match(file.read_at(_SIGNATURE_BYTES, 0).removeprefix(codecs.BOM_UTF8))
            if not is_json and (sheet := read_plain_csv(file, options, limits)):
                return sheet
    return read_sheet(source, options, limits)


def _checked_size(source: Source, limits: Limits) -> int:
    if not isinstance(source, str | os.PathLike | bytes | bytearray | memoryview):
        raise TypeError(f"A file is given by its path or as bytes, not as {type(source).__name__}.")
    size = Path(source).stat().st_size if isinstance(source, str | os.PathLike) else len(source)
    limits.check_bytes(size)
    return size


def content_of(source: Source, limits: Limits) -> bytes:
    """The bytes of a file that is within the limit, and of no format that is known to be unreadable."""
    _checked_size(source, limits)
    data = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else bytes(source)
    limits.check_bytes(len(data))  # a pipe has no size until it is read
    for signature, description in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"The file is {description}.")
    return data


def read_sheet(source: Source, options: ReadOptions, limits: Limits, headers_only: bool = False) -> Sheet:
    data = content_of(source, limits)
    if data.startswith(PARQUET):
        from tailcap.portfolio.formats.parquet import read_parquet

        return read_parquet(data, options, limits, headers_only)
    if data.startswith(WORKBOOK):
        from tailcap.portfolio.formats.workbook import read_workbook

        return read_workbook(data, options, limits)
    text, warnings = to_utf8(data, options.encoding)
    if _JSON_START.match(text):
        limits.check_json_bytes(len(data))
        sheet = read_json(text, limits)
    else:
        sheet = read_delimited(text, options, limits, headers_only)
    return replace(sheet, warnings=[*warnings, *sheet.warnings])
