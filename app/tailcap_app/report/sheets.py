"""Lays tables out in an xlsx workbook: numbers are numbers with a format, and text is never a formula."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from functools import cache
from itertools import count
from typing import Any, Self

import xlsxwriter

from tailcap.export import write_text
from tailcap_app.report.cells import Alarm, Cell, Number, Table, group_name, number
from tailcap_app.report.columns import Columns
from tailcap_app.report.contributions import COLUMNS, Grouping

SHEET_ROWS = 1_048_576
_MAX_TEXT = 32_000  # a cell holds 32,767 characters
_NAME_LENGTH = 31
_NOT_IN_A_NAME = re.compile(r"[\[\]:*?/\\\x00-\x1f\ufffe\U0000ffff-\U0010ffff]")
_ROWS_HELD_IN_MEMORY = 20_000  # a longer book is written row by row through temporary files
_BATCH_ROWS = 65_536
_FIRST_WIDTH, _WIDTH, _LAST_TEXT_COLUMN = 34, 17, 6  # widths are in characters
_LINE_POINTS, _MOST_LINES = 15, 27  # a row is at most 409 points high
_CHART_ROWS = 18
_NAVY, _MUTED, _ALARM, _WASH = "#14375a", "#5a6877", "#a3431c", "#f4f6f8"
_SHADES = {"level": "#1f5f99", "earlier": "#a9b6c3", "rise": "#a3431c", "fall": "#2c7a5b"}
_NUMBER_FORMATS = {
    "count": "#,##0",
    "level": "0.0######%",
    "given": "General",
    "share": "0.00%",
    "probability": "0.000E+00",
}


def _make_room(sheet: Any, row: int, cells: Sequence[Cell], widths: tuple[int, int] = (_FIRST_WIDTH, _WIDTH)) -> None:
    """Not every spreadsheet program works out the height of wrapped text, and none does so for merged cells."""
    texts = [(cell, widths[place > 0]) for place, cell in enumerate(cells) if isinstance(cell, str)]
    lines = max(
        (len(textwrap.wrap(text[: _MOST_LINES * width], width)) for text, width in texts if len(text) > width),
        default=1,
    )
    if lines > 1:
        sheet.set_row(row, _LINE_POINTS * min(lines, _MOST_LINES))


class Sheets:
    """A workbook in the making. Each sheet is written from top to bottom, and `content` is there once it is closed."""

    def __init__(self, title: str, currency: str | None, about: str, rows: int = 0) -> None:
        self._output = io.BytesIO()
        memory = "constant_memory" if rows > _ROWS_HELD_IN_MEMORY else "in_memory"
        self._workbook = workbook = xlsxwriter.Workbook(self._output, {memory: True, "use_zip64": True})
        workbook.set_properties({"title": title})
        self._subtitle = " · ".join(filter(None, (about, currency and f"Amounts in {currency}")))
        self._format = cache(lambda **properties: workbook.add_format(properties))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._workbook.close()

    @property
    def content(self) -> bytes:
        return self._output.getvalue()

    def add_tables(
        self, name: str, title: str, content: Sequence[Table], lead: str = "", chart: Columns | None = None
    ) -> None:
        """One below the other."""
        if not (content := [table for table in content if table.rows]):
            return
        sheet, row = self._add_titled(name, title, max(len(table.columns) for table in content)), 3
        if lead:
            self._write_paragraph(sheet, row, 0, lead)
            row += 2
        # Stacked columns cannot float across zero.
        chart = chart if chart and min(column.end for column in chart.columns) >= 0 else None
        chart_row, row = row, row + _CHART_ROWS * bool(chart)
        for table in content:
            if row + len(table.rows) + 4 > SHEET_ROWS:
                sheet, row, chart = self._add_titled(name, title, len(table.columns)), 3, None
            row = self._write_table(sheet, row, table) + 1
        if chart:
            self._plot_columns(sheet, chart_row, row, chart)

    def add_curve(self, name: str, title: str, curve: Table) -> None:
        if not curve.rows:
            return
        sheet = self._add_titled(name, title, len(curve.columns))
        end = self._write_table(sheet, 3, curve)
        losses, chances = ([sheet.name, end - len(curve.rows), column, end - 1, column] for column in (0, 1))
        chart = self._workbook.add_chart({"type": "scatter", "subtype": "straight"})
        chart.add_series({"categories": losses, "values": chances, "line": {"color": _NAVY, "width": 2}})
        chart.set_x_axis({"name": "Loss", "label_position": "low", "num_format": "#,##0"})
        chart.set_y_axis({"name": "Chance of a larger loss", "log_base": 10, "max": 1, "num_format": "0E+00"})
        self._insert(sheet, 3, _LAST_TEXT_COLUMN + 1, chart, "Loss curve: the chance of a larger loss")

    def add_grouping(self, grouping: Grouping) -> None:
        """Every group, under a frozen header with filters. What one sheet cannot hold goes on in the next."""
        total = ["Total", *(number(grouping.total[field], column.style) for field, column in COLUMNS.items())]
        typical = [[number(amount)] for amount in grouping.groups["economic_capital"][:1000].to_pylist()]
        scale = Table("", [], typical)
        styles = [self._number_format(Number(1, column.style), scale) for column in COLUMNS.values()]
        header = 4  # the total stands above it, where sorting and filtering leave it alone
        for start in range(0, max(grouping.groups.num_rows, 1), SHEET_ROWS - header - 1):
            groups = grouping.groups.slice(start, SHEET_ROWS - header - 1).select(["key", *COLUMNS])
            sheet = self._add_titled(f"By {grouping.by}", f"By {grouping.by}", len(total), width=_WIDTH + 3)
            rows = (
                f" Rows {start + 1:,} to {start + groups.num_rows:,} of the {grouping.groups.num_rows:,} in the total."
            )
            write_text(
                sheet,
                2,
                0,
                grouping.note + rows * (groups.num_rows < grouping.groups.num_rows),
                self._format(font_color=_MUTED),
            )
            for place, cell in enumerate(total):
                self._write_cell(sheet, header - 1, place, cell, scale, bold=True)
            for place, heading in enumerate([grouping.by, *(column.heading for column in COLUMNS.values())]):
                write_text(sheet, header, place, heading[:_MAX_TEXT], self._format(bold=True, bottom=1, bg_color=_WASH))
            sheet.freeze_panes(header + 1, 1)
            sheet.repeat_rows(header)
            sheet.autofilter(header, 0, header + groups.num_rows, len(COLUMNS))
            places = count(header + 1)
            for batch in groups.to_batches(_BATCH_ROWS):
                for key, *amounts in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                    write_text(sheet, row := next(places), 0, group_name(key or "")[:_MAX_TEXT])
                    for place, amount in enumerate(amounts):
                        if amount is not None and math.isfinite(amount):
                            sheet.write_number(row, place + 1, amount, styles[place])

    def add_text(self, name: str, lines: Sequence[str]) -> None:
        """Sheets whose cells, read in order and joined, give the text back."""
        for first in range(0, len(lines), SHEET_ROWS):
            sheet = self._add_sheet(name)
            sheet.set_column(0, 0, 150)
            for row, line in enumerate(lines[first : first + SHEET_ROWS]):
                for column, start in enumerate(range(0, len(line), _MAX_TEXT)):
                    write_text(sheet, row, column, line[start : start + _MAX_TEXT], self._format(font_name="Consolas"))

    def _add_sheet(self, wanted: str) -> Any:
        """Under the nearest name that Excel takes and that no other sheet has."""
        taken = {sheet.name.casefold() for sheet in self._workbook.worksheets()}
        plain = _NOT_IN_A_NAME.sub("_", wanted)
        endings = ("" if number == 1 else f" ({number})" for number in count(1))
        names = (plain[: _NAME_LENGTH - len(ending)].rstrip("' ") + ending for ending in endings)
        sheet = self._workbook.add_worksheet(next(name for name in names if name.casefold() not in taken))
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.set_paper(9)  # A4
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&RPage &P of &N")
        return sheet

    def _add_titled(self, name: str, title: str, columns: int, width: int = _WIDTH) -> Any:
        sheet = self._add_sheet(name)
        sheet.set_column(0, 0, _FIRST_WIDTH)
        sheet.set_column(1, max(columns, _LAST_TEXT_COLUMN), width)
        write_text(sheet, 0, 0, title[:_MAX_TEXT], self._format(bold=True, font_size=16, font_color=_NAVY))
        write_text(sheet, 1, 0, self._subtitle[:_MAX_TEXT], self._format(font_color=_MUTED))
        return sheet

    def _write_table(self, sheet: Any, row: int, table: Table) -> int:
        """Write the table from `row` on, and return the row after it."""
        write_text(sheet, row, 0, table.title[:_MAX_TEXT], self._format(bold=True, font_size=12, font_color=_NAVY))
        row += 1
        if table.note:
            self._write_paragraph(sheet, row, 0, table.note, font_color=_MUTED)
            row += 1
        _make_room(sheet, row, table.columns)
        for column, heading in enumerate(table.columns):
            align = "right" if table.is_numeric(column) else "left"
            look = self._format(bold=True, bottom=1, align=align, text_wrap=True, bg_color=_WASH)
            write_text(sheet, row, column, heading[:_MAX_TEXT], look)
        row += bool(table.columns)
        for cells in table.rows:
            _make_room(sheet, row, cells if table.columns else cells[:1])
            for column, cell in enumerate(cells):
                self._write_cell(sheet, row, column, cell, table)
            row += 1
        for column, cell in enumerate(table.total):
            self._write_cell(sheet, row, column, cell, table, bold=True, top=1)
        return row + bool(table.total)

    def _number_format(self, cell: Number, table: Table, **look: object) -> Any:
        pattern = _NUMBER_FORMATS.get(cell.style) or f"#,##0.{'0' * table.decimals_of(cell)}".rstrip(".")
        return self._format(num_format=pattern, valign="top", **look)

    def _write_cell(self, sheet: Any, row: int, column: int, cell: Cell, table: Table, **look: object) -> None:
        look |= {"font_color": _ALARM, "bold": True} if isinstance(cell, Alarm) else {}
        is_fact = bool(table.title) and not table.columns
        if isinstance(cell, Number):
            sheet.write_number(
                row, column, cell.value, self._number_format(cell, table, align="left" if is_fact else "right", **look)
            )
        elif not cell:
            sheet.write_blank(row, column, None, self._format(**look) if look else None)
        elif is_fact and column:
            self._write_paragraph(sheet, row, column, cell, **look)
        else:
            write_text(sheet, row, column, cell[:_MAX_TEXT], self._format(valign="top", text_wrap=True, **look))

    def _write_paragraph(self, sheet: Any, row: int, column: int, text: str, **look: object) -> None:
        """Wrap text over the merged rest of a row."""
        text, style = text[:_MAX_TEXT], self._format(text_wrap=True, valign="top", **look)
        merged = _WIDTH * _LAST_TEXT_COLUMN
        _make_room(sheet, row, [*[None] * column, text], (_FIRST_WIDTH + merged, merged))
        sheet.merge_range(row, column, row, _LAST_TEXT_COLUMN, "", style)
        write_text(sheet, row, column, text, style)

    def _plot_columns(self, sheet: Any, at: int, row: int, columns: Columns) -> None:
        """Each column stands on an unseen one. The figures that the chart reads are written from `row` on."""
        rows: list[list[Cell]] = [
            [
                column.label,
                number(0 if column.start is None else min(column.start, column.end)),
                number(abs(column.amount)),
            ]
            for column in columns.columns
        ]
        end = self._write_table(sheet, row, Table("What the chart draws", ["Column", "From", "Height"], rows))
        labels, bases, heights = ([sheet.name, end - len(rows), place, end - 1, place] for place in range(3))
        chart = self._workbook.add_chart({"type": "column", "subtype": "stacked"})
        chart.add_series({"categories": labels, "values": bases, "fill": {"none": True}, "gap": 50})
        points = [{"fill": {"color": _SHADES[column.shade]}} for column in columns.columns]
        chart.add_series({"categories": labels, "values": heights, "points": points})
        chart.set_y_axis(
            {
                "min": columns.floor,
                "num_format": "#,##0",
                "major_gridlines": {"visible": True, "line": {"color": "#dde2e8"}},
            }
        )
        self._insert(sheet, at, 0, chart, f"{columns.title}. {columns.note}".strip(". "))

    def _insert(self, sheet: Any, row: int, column: int, chart: Any, name: str) -> None:
        chart.set_title({"name": name, "name_font": {"size": 11, "color": _NAVY}})
        chart.set_legend({"none": True})
        chart.set_size({"width": 860, "height": 20 * (_CHART_ROWS - 1)})  # a row is 20 pixels high
        sheet.insert_chart(row, column, chart, {"description": name})
