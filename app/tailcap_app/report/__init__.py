"""The capital report. `tables` says what it holds; the page, the workbook and `tailcap run` each lay that out."""

from tailcap_app.report.page import render_html
from tailcap_app.report.source import ReportSource
from tailcap_app.report.workbook import render_xlsx

__all__ = ["ReportSource", "render_html", "render_xlsx"]
