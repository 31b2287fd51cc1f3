"""Positions as an Arrow table."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.errors import Fault
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.sheet import Cells, Sheet, refusal, trimmed
from tailcap.schema.base import fold

PANDAS_INDEX = "__index_level_0__"


def read_table(table: pa.Table, options: ReadOptions, limits: Limits) -> Sheet:
    """Rows are numbered as a spreadsheet would show them, below a header."""
    limits.check_shape(table.num_rows, table.num_columns)
    ignored = set(map(fold, options.ignore))
    headers, columns = [], []
    for header, values in zip(table.column_names, table.columns, strict=True):
        if header != PANDAS_INDEX:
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
