"""The ways in which a history may be given, and the labels of its periods."""

import codecs
import os
import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import pyarrow as pa
from pydantic import ValidationError

from tailcap.documents import parse_json
from tailcap.errors import Fault, InputError
from tailcap.inputs.faults import pointer
from tailcap.portfolio import Columns, Limits, ReadOptions, columns_from_records, read_columns
from tailcap.portfolio.formats.columnar import read_table
from tailcap.portfolio.formats.files import PARQUET, WORKBOOK, content_of

Options = ReadOptions | Mapping[str, Any] | None

_JSON_OBJECT = re.compile(rb'\s*\{\s*["}]')
_PERIOD = re.compile(
    r"(?P<year>(?:1[89]|2[01])\d\d)(?:[-/ ]?q(?P<quarter>[1-4])|(?:[-/m]|(?=\d\d))(?P<month>0?[1-9]|1[0-2]))?", re.I
)
_NAMES_SHOWN = 8
_SAMPLE_BYTES = 1 << 16


def options_of(given: Options) -> ReadOptions:
    try:
        return ReadOptions.model_validate(given or {})
    except ValidationError as error:
        faults = [Fault(pointer=pointer(*fault["loc"][:1]), detail=fault["msg"]) for fault in error.errors()]
        raise InputError("Cannot use the options.", faults) from None


def rows_in(document: Any) -> list[dict[str, Any]]:
    """The rows of `{"rows": [...]}`."""
    if not isinstance(document, dict) or not isinstance(document.get("rows"), list):
        raise InputError.at("/rows", 'A history in JSON is an object such as {"rows": [{...}, {...}]}.')
    for index, row in enumerate(document["rows"]):
        if not isinstance(row, dict):
            raise InputError.at(f"/rows/{index}", "Each row is an object that has a member for each column.")
    return list(document["rows"])


def columns_of(source: Any, expected: Sequence[str], options: ReadOptions, limits: Limits) -> Columns:
    if isinstance(source, list | tuple):
        return columns_from_records(source, expected, options, limits)
    if isinstance(source, bytes | bytearray | memoryview | str | os.PathLike):
        content = content_of(bytes(source) if isinstance(source, bytearray | memoryview) else source, limits)
        if not _JSON_OBJECT.match(content.removeprefix(codecs.BOM_UTF8)):
            return read_columns(content, expected, options if expected else _with_separator(content, options), limits)
        limits.check_json_bytes(len(content))
        rows = rows_in(document := parse_json(content))
        for other in sorted(document.keys() - {"rows"}):
            raise InputError.at(pointer(other), "A JSON file holds only `rows`. Give options apart from it.")
        return columns_from_records(rows, expected, options, limits)
    if not (isinstance(source, dict) or hasattr(source, "columns") or hasattr(source, "__arrow_c_stream__")):
        wanted = "a path, bytes, a data frame, a dict of columns or a list of dicts"
        raise TypeError(f"A history must be {wanted}, not {type(source).__name__}")
    if hasattr(source, "reset_index"):  # pandas keeps dates in the index
        source = source.reset_index(drop=source.index.names == [None] and source.index.dtype.kind == "i")
    try:
        table = pa.table(source)
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The history is not a table with one type to a column: {error}") from error
    return Columns(read_table(table, options, limits), expected, options)


def _with_separator(content: bytes, options: ReadOptions) -> ReadOptions:
    """With no known header to go by, the reader would take decimal commas for separators."""
    if options.separator or content.startswith((PARQUET, WORKBOOK)):
        return options
    lines = [line for line in content[:_SAMPLE_BYTES].splitlines() if line.strip(b" \0")]
    for separator in ";\t|":
        if 2 * sum(separator.encode() in line for line in lines) > len(lines):
            return options.model_copy(update={"separator": separator})
    return options


def period_start(label: str | None) -> date | None:
    """The first day of 2024, 2024-Q2, 2024-05 or 202405."""
    if not (match := _PERIOD.fullmatch(label or "")):
        return None
    return date(int(match["year"]), 3 * int(match["quarter"]) - 2 if match["quarter"] else int(match["month"] or 1), 1)


def named(names: Sequence[str]) -> str:
    """For a sentence."""
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(map(repr, names[:_NAMES_SHOWN])) + more
