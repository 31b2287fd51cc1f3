"""What an auditor needs to judge a run and to repeat it."""

import json
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from tailcap.schema.result import Result, RunRecord
from tailcap.schema.stress import AnalysisRecord
from tailcap_app.report.cells import INTERVAL, Cell, Number, Table, facts, filled, number, percent, ranged
from tailcap_app.report.source import MODEL_NAMES, Json, ReportSource

_LINE_WIDTH = 100
_READ_OPTIONS = {
    "columns": "Column read as {}",
    "defaults": "Default {}",
    "where": "Only rows whose {} is",
    "percent": "Read as percentages",
    "fractions": "Read as fractions",
    "missing": "Read as empty",
    "ignore": "Columns left out",
    "skip_rows": "Rows left out",
    "totals": "Rows of totals",
    "decimal": "Decimal mark",
    "as_of": "Dates count from",
}


def moment(timestamp: str | None) -> str | None:
    return timestamp and f"{datetime.fromisoformat(timestamp).astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def as_of(book: Json) -> list[str]:
    return [f"As of {book['as_of']}"] if book.get("as_of") else []


def portfolio(title: str, book: Json) -> list[Table]:
    """The book, and how its file was read."""
    known = {
        "Portfolio": book.get("name") or "Unnamed portfolio",
        "File": book.get("file_name"),
        "Portfolio id": book.get("id"),
        "As of": book.get("as_of"),
        "Currency": book.get("currency"),
        "Positions": number(book.get("positions"), "count"),
        "Obligors": number(book.get("obligors"), "count"),
        "Exposure": number(book.get("exposure")),
        "Uploaded": moment(book.get("created_at")),
        "Uploaded by": book.get("created_by"),
        "SHA-256 of the positions": book["sha256"],
    }
    options = dict(_read_options(book.get("options") or {}))
    return filled(
        facts(title, known | {"Read options": None if options else "none"}),
        facts(f"Read options: {title.lower()}", options),
    )


def _read_options(options: Json) -> Iterator[tuple[str, str]]:
    def plain(value: Any) -> str:
        return ", ".join(map(plain, value)) if isinstance(value, list) else "tab" if value == "\t" else str(value)

    for name, option in options.items():
        label = _READ_OPTIONS.get(name) or name.replace("_", " ").capitalize()
        for column, value in option.items() if isinstance(option, Mapping) else [("", option)]:
            yield label.format(column), plain(value)


def _job(job: Json) -> dict[str, Cell]:
    return {
        "Job name": job.get("name"),
        "Job id": job.get("id"),
        "Series": job["request"].get("series"),
        "From job": job["request"].get("from_job"),
        "To job": job["request"].get("to_job"),
        "Saved model id": job["request"].get("model_id"),
        "Submitted": moment(job.get("created_at")),
        "Submitted by": job.get("created_by"),
        "Finished": moment(job.get("finished_at")),
    }


def run(title: str, job: Json, record: RunRecord | AnalysisRecord) -> Table:
    # The seed is text: it has up to 16 digits, and a spreadsheet keeps 15.
    known = _job(job) | {"Seed": str(record.seed), "Engine version": record.engine_version}
    if isinstance(record, RunRecord):
        request = job["request"]
        known |= {
            "Model": MODEL_NAMES[request["model"]["type"]],
            "Method": record.method,
            "Why this method": record.method_reason,
            "Fit id": record.fit_id,
            "Scenarios": Number(record.scenarios, "count"),
            "Precision asked": None if request.get("scenarios") else number(request.get("precision"), "level"),
            "Converged": "yes" if record.converged else "no",
            "Seconds": f"{record.seconds.total:.2f}",
        }
    return facts(title, known)


def convergence(result: Result) -> Table:
    trace = result.run.convergence if len(result.run.convergence) > 1 else []
    rows = [[Number(point.scenarios, "count"), *ranged(point.var), *ranged(point.es)] for point in trace]
    note = f"The estimates at {percent(trace[-1].confidence)} as scenarios were added." if trace else ""
    return Table("Convergence", ["Scenarios", "VaR", *INTERVAL, "ES", *INTERVAL], rows, note)


def record(source: ReportSource) -> list[Table]:
    return [*portfolio("Input", source.portfolio), run("Run", source.job, source.result.run)]


def how_to_repeat(result: Result) -> str:
    run = result.run
    text = (
        "Post the request to /v1/jobs, or save it and give it to `tailcap run FILE --request`, with positions of the "
        "same SHA-256. A service lists them as it read them, defaults included, at /v1/portfolios/ID/positions. "
        f"Engine {run.engine_version} then gives the same figures to the last digit on the same kind of processor."
    )
    if run.scenarios and not run.converged:
        text += f" If a time limit cut the run short, set `scenarios` to {run.scenarios} and remove `max_seconds`."
    return text


def json_lines(value: Any, indent: str = "", label: str = "", end: str = "") -> Iterator[str]:
    """JSON with one line to each row of a matrix, where `json.dumps` would give one to each number."""
    text = json.dumps(value, ensure_ascii=False)
    is_object = isinstance(value, dict)
    nested = is_object or (isinstance(value, list) and any(isinstance(item, dict | list) for item in value))
    if not nested or (indent and len(text) <= _LINE_WIDTH):
        yield f"{indent}{label}{text}{end}"
        return
    yield f"{indent}{label}{text[0]}"
    for place, item in enumerate(value, 1):
        name = f"{json.dumps(item, ensure_ascii=False)}: " if is_object else ""
        yield from json_lines(value[item] if is_object else item, f"{indent}  ", name, "," * (place < len(value)))
    yield f"{indent}{text[-1]}{end}"
