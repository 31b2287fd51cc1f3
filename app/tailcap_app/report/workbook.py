"""What each workbook holds, sheet by sheet."""

from collections.abc import Sequence

from tailcap.schema.base import Notice
from tailcap_app.report import assumptions, audit, contributions, tables
from tailcap_app.report.cells import Alarm, Cell, Table, facts, number, percent, spoken_range
from tailcap_app.report.document import Document
from tailcap_app.report.pack import Pack, Part
from tailcap_app.report.sheets import Sheets
from tailcap_app.report.source import ReportSource


def render_xlsx(source: ReportSource) -> bytes:
    result = source.result
    with _sheets("Credit capital report", source) as book:
        book.add_tables(
            "Summary",
            source.name,
            [_summary(source), _warnings(source.warnings), *tables.requested(source, whole=True)],
        )
        book.add_tables("Benchmarks", "Benchmarks", tables.benchmarks(source))
        book.add_curve("Loss curve", source.name, tables.loss_curve(source.distribution))
        book.add_tables("Assumptions", "Assumptions", assumptions.of_job(source))
        repeating = facts("To repeat this run", {"How": audit.how_to_repeat(result).replace("`", "")})
        book.add_tables("Audit record", "Audit record", [*audit.record(source), audit.convergence(result), repeating])
        _add_groupings(book, source)
        book.add_text("Request", list(audit.json_lines(source.job["request"])))
    return book.content


def render_pack_xlsx(pack: Pack) -> bytes:
    source, parts = pack.source, pack.parts(whole=True)
    findings: dict[str, Cell] = {
        part.title: Alarm(part.finding) if part.is_alarming else _lead(part) if part.is_missing else part.finding
        for part in parts
        if part.finding
    }
    with _sheets("Capital pack", source) as book:
        book.add_tables(
            "Summary", source.name, [_summary(source), _warnings(pack.warnings), facts("In brief", findings)]
        )
        for part in parts:
            book.add_tables(part.title, part.title, part.tables, _lead(part), part.chart)
        book.add_curve("Loss curve", source.name, tables.loss_curve(source.distribution))
        _add_groupings(book, source)
    return book.content


def render_document_xlsx(document: Document) -> bytes:
    with Sheets(document.title, document.currency, " · ".join(document.about)) as book:
        summary = [_warnings(document.warnings), *document.main]
        book.add_tables("Summary", document.name, summary, f"{document.headline}.", document.chart)
        book.add_tables("Details", document.name, document.details)
        book.add_tables("Assumptions", "Assumptions", document.assumptions)
        book.add_tables("Audit record", "Audit record", document.record)
        book.add_text("Request", document.request)
    return book.content


def _lead(part: Part) -> str:
    note = part.note.replace("`", "")  # a page sets what stands between them as code
    return f"{part.finding} {note}".strip()


def _sheets(title: str, source: ReportSource) -> Sheets:
    about = " · ".join([source.book_name, *audit.as_of(source.portfolio)])
    return Sheets(title, source.result.currency, about, rows=len(source.positions) if source.contributions else 0)


def _summary(source: ReportSource) -> Table:
    title, capital = source.headline
    known: dict[str, Cell] = {
        "Portfolio": source.book_name,
        "As of": source.portfolio.get("as_of") or "not given",
        "Calculated": audit.moment(source.job.get("finished_at")),
        "Model": source.model_name,
        "Currency": source.result.currency,
        "Positions": number(source.portfolio["positions"], "count"),
        "Exposure": number(source.result.exposure),
        f"{title} at {percent(source.top.confidence)}": number(capital.value),
        "Its 95% interval": spoken_range(capital.low, capital.high),
    }
    return facts("At a glance", known)


def _warnings(warnings: Sequence[Notice]) -> Table:
    return Table("Read this before using the figures", [], [[Alarm(one.code), one.detail] for one in warnings])


def _add_groupings(book: Sheets, source: ReportSource) -> None:
    changes = source.request.changes
    has_obligors = "obligor" in source.positions.columns or (changes and changes.add)
    for by in contributions.groupings(source):
        if by != "obligor" or has_obligors:  # otherwise it would repeat the sheet of positions
            book.add_grouping(contributions.grouping(source, by))
