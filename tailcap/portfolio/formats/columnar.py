"""Positions as an Arrow table."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.errors import Fault
from tailcap.portfolio.cells.sheet import Cells, Sheet, refusal, trimmed
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.texts import characters, holds
from tailcap.schema.base import fold

_UUID_BYTES = 16
PANDAS_INDEX = "__index_level_0__"


def read_table(table: pa.Table, options: ReadOptions, limits: Limits) -> Sheet:
    """Rows are numbered as a spreadsheet would show them, below a header."""
    limits.check_rows_so_far(table.num_rows, table.num_columns, options)
    ignored = set(map(fold, options.ignore)) - set(map(fold, options.where))
    headers, columns = [], []
    for header, values in zip(table.column_names, table.columns, strict=True):
        if header != PANDAS_INDEX:
            headers.append(header)
            columns.append(Cells.of([None] * len(values)) if fold(header) in ignored else _cells(header, values))
    return Sheet(headers, columns, np.arange(2, table.num_rows + 2)).without_empty_rows()


def _cells(header: str, values: pa.ChunkedArray) -> Cells:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if isinstance(values.type, pa.BaseExtensionType):
        is_uuid = values.type.extension_name == "arrow.uuid"
        values = pa.chunked_array([chunk.storage for chunk in values.chunks], values.type.storage_type)
        if is_uuid:
            return Cells(_uuids(values))
    kind = values.type
    if pa.types.is_integer(kind) or pa.types.is_float64(kind):
        return Cells(values)
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of text, so that a 32-bit 0.01 is 0.01 and not 0.009999999776.
        text = values.cast(pa.string())
        if pa.types.is_decimal(kind):  # a warehouse's NUMBER holds the id 1001 as 1001.0000000000
            text = pc.replace_substring_regex(text, r"^(-?\d+)\.0*$|^(-?\d+\.\d*[1-9])0+$|^(0)E-\d+$", r"\1\2\3")
        return Cells(text, typed=np.ones(len(values), bool))
    if pa.types.is_boolean(kind):
        return Cells(pc.if_else(values, "TRUE", "FALSE"))
    try:
        text = values.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowException:
        if _could_be_uuids(values):
            return Cells(_uuids(values))
        detail = f"holds neither numbers nor text but {str(kind)[:60]}. Leave it out with the option `ignore`"
        raise refusal([Fault(row=1, column=header, detail=detail)]) from None
    if pa.types.is_timestamp(kind):
        text = pc.replace_substring_regex(text, r" 00:00:00(\.0+)?$", "")
    elif holds(text, r"[\x00-\x08]") and _could_be_uuids(values):  # a counter's bytes happen to be valid UTF-8
        return Cells(_uuids(values))
    return Cells(trimmed(text))


def _could_be_uuids(values: pa.ChunkedArray) -> bool:
    kind = values.type
    is_binary = pa.types.is_fixed_size_binary(kind) or pa.types.is_binary(kind) or pa.types.is_large_binary(kind)
    return bool(is_binary and pc.all(pc.equal(pc.binary_length(values), _UUID_BYTES)).as_py())


def _uuids(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """As text, in the usual groups of 8, 4, 4, 4 and 12 digits."""
    octets = values.cast(pa.binary()).fill_null(bytes(_UUID_BYTES)).combine_chunks()
    digits = np.frombuffer(characters(octets)[1].to_pybytes().hex().encode(), np.uint8).reshape(-1, 2 * _UUID_BYTES)
    dashed = np.ascontiguousarray(np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1))
    text = pa.Array.from_buffers(pa.binary(dashed.shape[1]), len(dashed), [None, pa.py_buffer(dashed)])
    return pc.if_else(values.is_valid(), text.cast(pa.string()), None)
