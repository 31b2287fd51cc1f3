"""The report as an xlsx workbook: numbers are numbers with a format, and text is never a formula."""

import io
from collections.abc import Sequence
from functools import cache
from typing import Any

import xlsxwriter

from tailcap.export import write_text
from tailcap_app.report import audit, tables
from tailcap_app.report.cells import Cell, Number, Table, percent
from tailcap_app.report.source import ReportSource

_MAX_GROUPS = 1000  # of each grouping; the contributions route has every row
_MAX_TEXT = 32_000  # a cell holds 32,767 characters
_LAST_TEXT_COLUMN, _LINE_CHARACTERS, _LINE_POINTS = 5, 100, 15
_NAVY, _MUTED = "#14375a", "#5a6877"
_NUMBER_FORMATS = {
    "count": "#,##0",
    "level": "0.0######%",
    "share": "0.00%",
    "probability": "0.000E+00",
}


def render_xlsx(source: ReportSource) -> bytes:
    output, result = io.BytesIO(), source.result
    with xlsxwriter.Workbook(output, {"in_memory": True}) as workbook:
        workbook.set_properties({"title": "Credit capital report"})
        book = Sheets(workbook, f"Amounts in {result.currency}" if result.currency else "")
        book.add_tables("Summary", source.name, [*tables.requested(source), tables.warnings(source)])
        book.add_tables("Benchmarks", "Benchmarks", tables.benchmarks(result))
        curve = tables.loss_curve(source.distribution)
        book.add_tables("Loss curve", source.name, [curve], chart=True)
        if source.contributions:
            book.add_tables(
                "Contributions",
                f"Contributions at {percent(source.top.confidence)}",
                # The few rows by tag come before the many by name.
                sorted(
                    (tables.contributions(source, by, _MAX_GROUPS) for by in source.contributions.groupings),
                    key=lambda table: len(table.rows),
                ),
            )
        book.add_tables("Audit record", "Audit record", audit.record(source))
        for title, lines in audit.documents(source).items():
            book.add_text(title, lines)
        book.add_text("To repeat", [f"{sentence.rstrip('.')}." for sentence in audit.how_to_repeat(result).split(". ")])
    return output.getvalue()


class Sheets:
    """Lays tables out on sheets, one below the other."""

    def __init__(self, workbook: Any, subtitle: str) -> None:
        self._workbook = workbook
        self._subtitle = subtitle
        self._format = cache(lambda **properties: workbook.add_format(properties))

    def add_tables(self, name: str, title: str, content: Sequence[Table], chart: bool = False) -> None:
        if not (content := [table for table in content if table.rows]):
            return
        sheet = self._add_sheet(name)
        sheet.set_column(0, 0, 32)
        sheet.set_column(1, 12, 19)
        write_text(sheet, 0, 0, title[:_MAX_TEXT], self._format(bold=True, font_size=16, font_color=_NAVY))
        write_text(sheet, 1, 0, self._subtitle, self._format(font_color=_MUTED))
        row = 3
        for table in content:
            row = self._write_table(sheet, row, table) + 1
        if chart:
            self._plot_first_columns(sheet, row - 1 - len(content[-1].rows), row - 2)

    def add_text(self, name: str, lines: Sequence[str]) -> None:
        """A sheet whose cells, read in order and joined, give the text back."""
        sheet = self._add_sheet(name)
        sheet.set_column(0, 0, 150)
        for row, line in enumerate(lines):
            for column, start in enumerate(range(0, len(line), _MAX_TEXT)):
                write_text(sheet, row, column, line[start : start + _MAX_TEXT], self._format(font_name="Consolas"))

    def _add_sheet(self, name: str) -> Any:
        sheet = self._workbook.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def _write_table(self, sheet: Any, row: int, table: Table) -> int:
        """Write the table from `row` on, and return the row after it."""
        write_text(sheet, row, 0, table.title, self._format(bold=True, font_size=12, font_color=_NAVY))
        row += 1
        if table.note:
            self._write_paragraph(sheet, row, 0, table.note, font_color=_MUTED)
            row += 1
        for column, heading in enumerate(table.columns):
            align = "right" if table.is_numeric(column) else "left"
            write_text(sheet, row, column, heading, self._format(bold=True, bottom=1, align=align))
        row += bool(table.columns)
        for cells in table.rows:
            for column, cell in enumerate(cells):
                self._write_cell(sheet, row, column, cell, table)
            row += 1
        return row

    def _write_cell(self, sheet: Any, row: int, column: int, cell: Cell, table: Table) -> None:
        if isinstance(cell, Number):
            pattern = _NUMBER_FORMATS.get(cell.style) or f"#,##0.{'0' * table.decimals_of(cell)}".rstrip(".")
            align = "right" if table.columns else "left"
            sheet.write_number(row, column, cell.value, self._format(num_format=pattern, align=align))
        elif cell and column and len(cell) > _LINE_CHARACTERS:
            self._write_paragraph(sheet, row, column, cell)
        elif cell:
            write_text(sheet, row, column, cell[:_MAX_TEXT], self._format(valign="top"))

    def _write_paragraph(self, sheet: Any, row: int, column: int, text: str, **look: str) -> None:
        """Wrap text over the merged rest of a row, whose height a spreadsheet does not work out for itself."""
        style = self._format(text_wrap=True, valign="top", **look)
        sheet.merge_range(row, column, row, _LAST_TEXT_COLUMN, "", style)
        sheet.set_row(row, _LINE_POINTS * min(len(text) // _LINE_CHARACTERS + 1, 20))
        write_text(sheet, row, column, text[:_MAX_TEXT], style)

    def _plot_first_columns(self, sheet: Any, first: int, last: int) -> None:
        chart = self._workbook.add_chart({"type": "scatter", "subtype": "straight"})
        losses, chances = ([sheet.name, first, column, last, column] for column in (0, 1))
        chart.add_series({"categories": losses, "values": chances, "line": {"color": _NAVY, "width": 2}})
        chart.set_x_axis({"name": "Loss", "label_position": "low", "num_format": "#,##0"})
        chart.set_y_axis({"name": "Chance of a larger loss", "log_base": 10, "max": 1, "num_format": "0E+00"})
        chart.set_legend({"none": True})
        chart.set_size({"width": 760, "height": 420})
        sheet.insert_chart(first, _LAST_TEXT_COLUMN + 1, chart)
