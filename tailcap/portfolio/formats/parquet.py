"""Positions as a Parquet file."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tailcap.errors import InputError
from tailcap.portfolio.cells.sheet import Sheet, quoted
from tailcap.portfolio.formats.columnar import PANDAS_INDEX, read_table
from tailcap.portfolio.options import Limits, ReadOptions

_BATCH_ROWS = 32_768


def read_parquet(data: bytes, options: ReadOptions, limits: Limits, headers_only: bool) -> Sheet:
    try:
        return _read_parquet(data, options, limits, headers_only)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"The Parquet file is damaged or cut short ({quoted(str(error))}).") from error


def _read_parquet(data: bytes, options: ReadOptions, limits: Limits, headers_only: bool) -> Sheet:
    """The sizes are checked before anything is unpacked, since a few bytes can stand for any number of cells."""
    metadata = pq.read_metadata(pa.BufferReader(data))
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    limits.check_rows_so_far(rows, metadata.num_columns, options)
    limits.check_bytes(sum(group.total_byte_size for group in groups), "Unpacked, the file")
    schema = metadata.schema.to_arrow_schema()
    if headers_only:
        return Sheet([name for name in schema.names if name != PANDAS_INDEX], [], np.empty(0, np.int64))

    flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
    # As a dictionary, a long text that many rows repeat can be measured while it still stands once.
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    delta_coded = {chunk.path_in_schema for chunk in chunks if any("DELTA" in name for name in chunk.encodings)}
    # In nanoseconds, the INT96 timestamps of Spark and Hive wrap round after 2262, and 9999-12-31 is common.
    file = pq.ParquetFile(
        pa.BufferReader(data),
        metadata=metadata,
        read_dictionary=set(flat) - delta_coded,
        coerce_int96_timestamp_unit="us",
    )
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
