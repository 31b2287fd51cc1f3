"""Positions as an Arrow table or a Parquet file."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tailcap.errors import Fault, InputError
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.sheet import Cells, Sheet, quoted, refusal, trimmed
from tailcap.schema.base import fold

_BATCH_ROWS = 32_768
_PANDAS_INDEX = "__index_level_0__"


def read_table(table: pa.Table, options: ReadOptions, limits: Limits) -> Sheet:
    """Rows are numbered as a spreadsheet would show them, below a header."""
    limits.check_shape(table.num_rows, table.num_columns)
    ignored = set(map(fold, options.ignore))
    headers, columns = [], []
    for header, values in zip(table.column_names, table.columns, strict=True):
        if header != _PANDAS_INDEX:
            headers.append(header)
            columns.append(Cells.of([None] * len(values)) if fold(header) in ignored else _cells(header, values))
    return Sheet(headers, columns, np.arange(2, table.num_rows + 2)).without_empty_rows()


def _cells(header: str, values: pa.ChunkedArray) -> Cells:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kind = values.type
    if pa.types.is_integer(kind) or pa.types.is_float64(kind):
        return Cells(values)
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of text, so that a 32-bit 0.01 is 0.01 and not 0.009999999776.
        return Cells(values.cast(pa.string()), typed=np.ones(len(values), bool))
    if pa.types.is_boolean(kind):
        return Cells(pc.if_else(values, "TRUE", "FALSE"))
    try:
        text = values.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowException:
        detail = f"holds neither numbers nor text but {str(kind)[:60]}. Leave it out with the option `ignore`"
        raise refusal([Fault(row=1, column=header, detail=detail)]) from None
    if pa.types.is_timestamp(kind):
        text = pc.replace_substring_regex(text, r" 00:00:00(\.0+)?$", "")
    return Cells(trimmed(text))


def read_parquet(data: bytes, options: ReadOptions, limits: Limits, headers_only: bool) -> Sheet:
    try:
        return _read_parquet(data, options, limits, headers_only)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"The Parquet file is damaged or cut short ({quoted(str(error))}).") from error


def _read_parquet(data: bytes, options: ReadOptions, limits: Limits, headers_only: bool) -> Sheet:
    """The sizes are checked before anything is unpacked, since a few bytes can stand for any number of cells."""
    metadata = pq.read_metadata(pa.BufferReader(data))
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    limits.check_shape(max(metadata.num_rows, sum(group.num_rows for group in groups)), metadata.num_columns)
    limits.check_bytes(sum(group.total_byte_size for group in groups), "Unpacked, the file")
    schema = metadata.schema.to_arrow_schema()
    if headers_only:
        return Sheet([name for name in schema.names if name != _PANDAS_INDEX], [], np.empty(0, np.int64))

    flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
    # As a dictionary, a long text that many rows repeat can be measured while it still stands once.
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    delta_coded = {chunk.path_in_schema for chunk in chunks if any("DELTA" in name for name in chunk.encodings)}
    file = pq.ParquetFile(pa.BufferReader(data), metadata=metadata, read_dictionary=set(flat) - delta_coded)
    # Lists and structs cannot be cells, so they are never unpacked: an empty stand-in keeps their type.
    batches, size = [], 0
    for batch in file.iter_batches(batch_size=_BATCH_ROWS, columns=list(dict.fromkeys(flat)), use_threads=False):
        batch.validate(full=True)
        size += sum(map(_unpacked_size, batch.columns))
        limits.check_bytes(size, "Unpacked, the file")
        batches.append(batch)
    if not batches:
        return Sheet(schema.names, [], np.empty(0, np.int64))
    table = pa.Table.from_batches(batches)
    for field in schema:
        if pa.types.is_nested(field.type):
            table = table.append_column(field.name, pa.nulls(table.num_rows, pa.list_(pa.null())))
    return read_table(table, options, limits)


def _unpacked_size(values: pa.Array) -> int:
    if not pa.types.is_dictionary(values.type):
        return int(values.nbytes)
    return int(pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0)
