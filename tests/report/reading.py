"""Reads pages and workbooks back with parsers that did not write them."""

import io
from html.parser import HTMLParser

import openpyxl


class Page(HTMLParser):
    """A page's tags, attributes, table rows, tables by title, names of charts and preformatted texts."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.attributes = html, set(), set()
        self.rows, self.tables, self.charts, self.documents = [], {}, [], []
        self._texts, self._table = None, []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.tags.add(tag)
        self.attributes.update(given)
        if given.get("role") == "img":
            self.charts.append(given["aria-label"])
        elif given.get("role") == "group":
            self._table = self.tables[given["aria-label"]] = []
        elif tag == "tr":
            self.rows.append([])
            self._table.append(self.rows[-1])
        elif tag in ("td", "th", "pre"):
            self._texts = self.documents if tag == "pre" else self.rows[-1]
            self._texts.append("")

    def handle_endtag(self, tag):
        self._texts = None

    def handle_data(self, data):
        if self._texts:
            self._texts[-1] += data


def workbook_of(content):
    return openpyxl.load_workbook(io.BytesIO(content))


def both(service, job_id, what="report", **query):
    html, xlsx = (
        service.client.get(f"/v1/jobs/{job_id}/{what}", params={"format": kind, **query}).raise_for_status()
        for kind in ("html", "xlsx")
    )
    return Page(html.text), workbook_of(xlsx.content)


def rows_of(sheet, first):
    return [row for row in sheet.iter_rows(values_only=True) if row[0] == first]


def groups_of(sheet):
    """The rows that a grouping's filter covers, by heading."""
    headings, *rows = ([cell.value for cell in row] for row in sheet[sheet.auto_filter.ref])
    return [dict(zip(headings, row, strict=True)) for row in rows]


def formulas(workbook):
    return [cell for sheet in workbook for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
