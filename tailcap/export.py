"""Writes a table as CSV, xlsx or Parquet. Text stays text in each."""

import io
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc

from tailcap.errors import InputError
from tailcap.parallel import in_order

Format = Literal["csv", "xlsx", "parquet"]
MEDIA_TYPES: dict[str, str] = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
}
_BATCH_ROWS = 65_536
_SAMPLED_ROWS = 1000
_SHEET_ROWS = 1_048_575  # below the header
_CELL_CHARACTERS = 32_767


def write_table(table: pa.Table, format: Format) -> bytes:
    """The table as a file. Its columns hold numbers or text."""
    file = io.BytesIO()
    {"csv": _write_csv, "xlsx": _write_xlsx, "parquet": _write_parquet}[format](table, file)
    return file.getvalue()


def _write_parquet(table: pa.Table, file: io.BytesIO) -> None:
    """Building a dictionary for keys and amounts, which seldom repeat, would take twice as long as all the rest."""
    import pyarrow.parquet as pq

    top = table.slice(0, _SAMPLED_ROWS)
    repeating = [name for name in top.column_names if 2 * len(top[name].unique()) <= len(top)]
    # Nor do such amounts compress, and their ranges would help no reader.
    is_dense = {name: pa.types.is_floating(top[name].type) and name not in repeating for name in top.column_names}
    compression = {name: "none" if dense else "snappy" for name, dense in is_dense.items()}
    ranged = [name for name, dense in is_dense.items() if not dense]
    pq.write_table(table, file, use_dictionary=repeating, compression=compression, write_statistics=ranged)


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _csv_cells(column: pa.Array) -> pa.Array:
    text = column.cast(pa.string()).fill_null("")
    if _is_number(column.type) or not pc.any(pc.match_substring_regex(text, r'^[=+\-@]|[",;\t\r\n]')).as_py():
        return text
    # A spreadsheet would run such text as a formula.
    text = pc.replace_substring_regex(text, r"^([=+\-@\t\r])", r"'\1")
    in_quotes = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, r'[",;\t\r\n]'), in_quotes, text)


def _write_csv(table: pa.Table, file: io.BytesIO) -> None:
    """Arrow's own writer puts every text in quotation marks, headers included."""
    file.write(",".join(_csv_cells(pa.array(table.column_names)).to_pylist()).encode() + b"\n")
    batches = [batch for batch in table.to_batches(_BATCH_ROWS) if batch.num_rows]
    for lines in in_order(_csv_lines, batches, pa.cpu_count()):
        file.write(lines)
        file.write(b"\n")


def _csv_lines(batch: pa.RecordBatch) -> pa.Buffer:
    lines = pc.binary_join_element_wise(*map(_csv_cells, batch.columns), ",")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer()


def write_text(sheet: Any, row: int, column: int, text: str, style: Any = None) -> None:
    """Put text in a cell of an XlsxWriter sheet, never as a formula, a link or markup."""
    if len(text) > _CELL_CHARACTERS:
        raise InputError(f"A text is longer than the {_CELL_CHARACTERS:,} characters of an xlsx cell. Ask for CSV.")
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take it for its own rich text, and copy it into the file unescaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *([style] if style else []))
    else:
        sheet.write_string(row, column, text, style)


def _write_xlsx(table: pa.Table, file: io.BytesIO) -> None:
    """A table that is longer than a sheet goes on in the next."""
    import xlsxwriter

    with xlsxwriter.Workbook(file, {"constant_memory": True, "nan_inf_to_errors": True, "use_zip64": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        amount = workbook.add_format({"num_format": "#,##0.00####"})
        for start in range(0, max(table.num_rows, 1), _SHEET_ROWS):
            sheet = workbook.add_worksheet()
            sheet.freeze_panes(1, 0)
            for place, field in enumerate(table.schema):
                sheet.set_column(place, place, 22, amount if pa.types.is_floating(field.type) else None)
                write_text(sheet, 0, place, field.name, bold)
            _fill_sheet(sheet, table.slice(start, _SHEET_ROWS))


def _fill_sheet(sheet: Any, table: pa.Table) -> None:
    row = 0
    for batch in table.to_batches(_BATCH_ROWS):
        for values in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            row += 1
            for place, value in enumerate(values):
                if isinstance(value, int | float):
                    sheet.write_number(row, place, value)
                elif value is not None:
                    write_text(sheet, row, place, str(value))
