"""The capital report. `tables` says what it holds; the page, the workbook and `tailcap run` each lay that out."""

from app.report.page import render_html
from app.report.source import ReportSource
from app.report.workbook import render_xlsx

__all__ = ["ReportSource", "render_html", "render_xlsx"]
