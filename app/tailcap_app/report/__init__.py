"""The capital report. `tables` says what it holds; the page, the workbook and `tailcap run` each lay that out."""

from tailcap_app.report.source import ReportSource

__all__ = ["ReportSource"]
