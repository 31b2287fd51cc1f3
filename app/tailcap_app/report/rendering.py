"""A report of tables as a page or a workbook."""

from tailcap_app.report.document import Document
from tailcap_app.report.page import rendered
from tailcap_app.report.workbook import render_document_xlsx


def render(document: Document, format: str) -> bytes:
    return render_document_xlsx(document) if format == "xlsx" else rendered("analysis.html", document=document).encode()
