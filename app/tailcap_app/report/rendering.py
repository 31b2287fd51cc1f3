"""A report of tables as a page or a workbook."""

import io

import xlsxwriter

from tailcap_app.report.analyses import Document
from tailcap_app.report.cells import Table
from tailcap_app.report.page import rendered
from tailcap_app.report.workbook import Sheets


def render(document: Document, format: str) -> bytes:
    return _workbook(document) if format == "xlsx" else rendered("analysis.html", document=document).encode()


def _workbook(document: Document) -> bytes:
    output, warnings = io.BytesIO(), [[notice.code, notice.detail] for notice in document.warnings]
    with xlsxwriter.Workbook(output, {"in_memory": True}) as workbook:
        workbook.set_properties({"title": document.title})
        book = Sheets(workbook, f"Amounts in {document.currency}" if document.currency else "")
        book.add_tables("Summary", document.name, [*document.main, Table("Warnings", ["Code", "Warning"], warnings)])
        book.add_tables("Details", document.name, document.details)
        book.add_tables("Audit record", "Audit record", document.record)
        book.add_text("Request", document.request)
    return output.getvalue()
