"""What an auditor needs to judge a run and to repeat it."""

import json
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from tailcap.schema.result import Result
from tailcap_app.report.cells import Cell, Number, Table, number, percent
from tailcap_app.report.source import ReportSource

MODEL_NAMES = {
    "gaussian": "Gaussian copula",
    "student_t": "Student t copula",
    "creditrisk_plus": "CreditRisk+",
    "migration": "Rating migration",
}
_LINE_WIDTH = 100


def model_name(source: ReportSource) -> str:
    model = source.job["request"].get("model")
    kind = model["type"] if model else source.fit and source.fit.model_type
    return MODEL_NAMES.get(str(kind), "A stored model")


def moment(timestamp: str | None) -> str | None:
    return timestamp and f"{datetime.fromisoformat(timestamp).astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def facts(title: str, by_label: Mapping[str, Cell]) -> Table:
    return Table(title, [], [[label, fact] for label, fact in by_label.items() if fact is not None])


def portfolio(title: str, book: Mapping[str, Any], currency: str | None, sha256: str) -> Table:
    return facts(
        title,
        {
            "Portfolio": book.get("name") or "Unnamed portfolio",
            "Portfolio id": book.get("id"),
            "As of": book.get("as_of"),
            "Currency": currency,
            "Positions": number(book.get("positions"), "count"),
            "Obligors": number(book.get("obligors"), "count"),
            "Exposure": number(book.get("exposure")),
            "Uploaded": moment(book.get("created_at")),
            "Uploaded by": book.get("created_by"),
            "SHA-256 of the positions": sha256,
        },
    )


def job_facts(job: Mapping[str, Any]) -> dict[str, Cell]:
    return {
        "Job name": job.get("name"),
        "Job id": job.get("id"),
        "Submitted": moment(job.get("created_at")),
        "Submitted by": job.get("created_by"),
        "Finished": moment(job.get("finished_at")),
    }


def run(source: ReportSource) -> Table:
    job, record = source.job, source.result.run
    request, seconds = job["request"], record.seconds
    return facts(
        "Run",
        {
            **job_facts(job),
            "Model": model_name(source),
            "Method": record.method,
            "Why this method": record.method_reason,
            "Fit id": record.fit_id,
            # As text: a seed has up to 16 digits, and a spreadsheet keeps 15.
            "Seed": str(record.seed),
            "Scenarios": Number(record.scenarios, "count"),
            "Precision asked": None if request.get("scenarios") else number(request.get("precision"), "level"),
            "Converged": "yes" if record.converged else "no",
            "Seconds": f"{seconds.total:.2f}, of which {seconds.fit:.2f} fitting and {seconds.simulate:.2f} simulating",
            "Engine version": record.engine_version,
        },
    )


def sampling(result: Result) -> Table:
    rows = [
        [
            Number(level.confidence, "level"),
            number(level.variance_gain, "ratio"),
            number(level.effective_tail_size, "count"),
            number(level.largest_weight_share, "share"),
        ]
        for level in result.levels
        if level.variance_gain is not None or level.effective_tail_size is not None
    ]
    note = "The variance gain is how many plain Monte Carlo scenarios one scenario was worth."
    return Table("Sampling", ["Level", "Variance gain", "Effective tail size", "Largest weight"], rows, note)


def convergence(result: Result) -> Table:
    trace = result.run.convergence
    rows = [
        [
            Number(point.scenarios, "count"),
            *(number(value) for figure in (point.var, point.es) for value in (figure.value, figure.low, figure.high)),
        ]
        for point in trace
    ]
    note = f"The estimates at {percent(trace[-1].confidence)} as scenarios were added." if trace else ""
    return Table("Convergence", ["Scenarios", "VaR", "95% from", "95% to", "ES", "95% from", "95% to"], rows, note)


def record(source: ReportSource) -> list[Table]:
    book = portfolio("Input", source.portfolio, source.result.currency, source.result.run.portfolio_sha256)
    tables = (book, run(source), sampling(source.result), convergence(source.result))
    return [table for table in tables if table.rows]


def documents(source: ReportSource) -> dict[str, list[str]]:
    """The JSON that repeats the run, in full and as lines, by title."""
    found = {
        "Request": source.job["request"],
        "Read options": source.portfolio.get("options"),
        "Fit": source.fit and source.fit.model_dump(mode="json"),
    }
    return {title: list(json_lines(value)) for title, value in found.items() if value}


def how_to_repeat(result: Result) -> str:
    return (
        "Post the request to /v1/jobs, or save it and give it to `tailcap run FILE --request`, with positions of the "
        "same SHA-256. A service lists them as it read them, defaults included, at /v1/portfolios/ID/positions. "
        f"Engine {result.run.engine_version} then gives the same figures to the last digit on the same kind of "
        f"processor. If a time limit cut the run short, set `scenarios` to {result.run.scenarios} and remove "
        "`max_seconds`."
    )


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
