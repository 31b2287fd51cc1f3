"""Reports and the pack. Their figures are tables of cells, which a page, a workbook and a terminal each lay out."""

from tailcap_app.report.source import ReportSource

__all__ = ["ReportSource"]
