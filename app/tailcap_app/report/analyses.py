"""What the reports of a stress and of an attribution hold. `rendering` and `terminal` lay that out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tailcap.schema.attribution import Attribution, Measures
from tailcap.schema.base import Notice
from tailcap.schema.result import Estimate, Level
from tailcap.schema.stress import AnalysisRecord, StressCase, StressRequest, StressResult
from tailcap_app.report import audit
from tailcap_app.report.cells import Cell, Number, Table, counted, number, percent, spoken
from tailcap_app.report.tables import STRESSED_CAPITAL, changes_in_words

Json = Mapping[str, Any]

_INTERVAL = ("95% from", "95% to")
_STEPS = {
    "from": "Earlier book",
    "removed": "Removed",
    "exposure": "Exposure",
    "pd": "PD and rating",
    "lgd": "LGD",
    "other": "Factors, guarantees and terms",
    "added": "Added",
    "model": "Model",
    "noise": "Noise",
    "to": "Later book",
}
_TITLES = {"economic_capital": "Economic capital", "var": "Value at risk", "es": "Expected shortfall"}


@dataclass(frozen=True)
class Document:
    """A report that is all tables. A terminal shows only the `main` ones."""

    title: str
    name: str
    headline: str
    currency: str | None
    main: list[Table]
    details: list[Table]
    warnings: list[Notice]
    record: list[Table]
    request: list[str]


def _interval(figure: Estimate) -> list[Cell]:
    return [number(figure.value), number(figure.low), number(figure.high)]


def _amount(value: float, currency: str | None) -> str:
    return f"{currency} {spoken(value)}" if currency else spoken(value)


def _record(job: Json, run: AnalysisRecord, books: Mapping[str, Json]) -> list[Table]:
    inputs = [audit.portfolio(title, book, book.get("currency"), book["sha256"]) for title, book in books.items()]
    return [
        *inputs,
        audit.facts("Run", audit.job_facts(job) | {"Seed": str(run.seed), "Engine version": run.engine_version}),
    ]


def stress_document(result: StressResult, request: StressRequest, job: Json, book: Json) -> Document:
    """`job` and `book` are the JSON that their GET routes answer."""
    places = sorted(range(len(request.confidence)), key=lambda place: -request.confidence[place])
    worst = max(result.cases, key=lambda case: case.levels[places[0]].var.value)
    capital = _amount(_stressed(worst.levels[places[0]]).value, result.currency)
    warnings = [
        Notice(code=one.code, detail=f"{case.name}: {one.detail}") for case in result.cases for one in case.warnings
    ]
    details = [_by_measure(result, place, name) for place in places for name in _TITLES]
    return Document(
        title="Stress report",
        name=job.get("name") or book.get("name") or "Unnamed portfolio",
        headline=f"Stressed capital at {percent(request.confidence[places[0]])} is highest in {worst.name}: {capital}",
        currency=result.currency,
        main=[_overview(result, place) for place in places],
        details=[_cases(result, request), *details, *_tail_probabilities(result)],
        warnings=[*result.base.warnings, *warnings],
        record=_record(job, result.run, {"Input": book}),
        request=list(audit.json_lines(job["request"])),
    )


def _stressed(level: Level) -> Estimate:
    """The base book's is its economic capital."""
    return level.stressed_capital or level.economic_capital


def _overview(result: StressResult, place: int) -> Table:
    def row(name: str, expected_loss: Estimate, level: Level, change: Level | None) -> list[Cell]:
        moves = [_interval(change.var), _interval(change.es)] if change else [[None] * 3] * 2
        return [
            name,
            number(expected_loss.value),
            number(_stressed(level).value),
            *moves[0],
            number(level.es.value),
            *moves[1],
        ]

    level = result.base.levels[place]
    rows = [row("Base", result.base.expected_loss, level, None)]
    rows += [row(case.name, case.expected_loss, case.levels[place], case.change.levels[place]) for case in result.cases]
    columns = ["Case", "Expected loss", "Stressed capital", "Change", *_INTERVAL, "ES", "Change", *_INTERVAL]
    note = f"{STRESSED_CAPITAL}ES is expected shortfall. Each interval is that of the change from the base."
    return Table(f"Cases at {percent(level.confidence)}", columns, rows, note)


def _by_measure(result: StressResult, place: int, name: str) -> Table:
    level = result.base.levels[place]
    rows: list[list[Cell]] = [["Base", *_interval(getattr(level, name)), None, None, None]]
    for case in result.cases:
        own, change = (getattr(figures.levels[place], name) for figures in (case, case.change))
        rows.append([case.name, *_interval(own), *_interval(change)])
    columns = ["Case", "Estimate", *_INTERVAL, "Change", *_INTERVAL]
    return Table(f"{_TITLES[name]} at {percent(level.confidence)}", columns, rows)


def _tail_probabilities(result: StressResult) -> list[Table]:
    rows: list[list[Cell]] = [
        [
            name,
            number(tail.threshold),
            *(number(getattr(tail.probability, end), "probability") for end in ("value", "low", "high")),
        ]
        for name, book in [("Base", result.base), *((case.name, case) for case in result.cases)]
        for tail in book.tail_probabilities
    ]
    return [Table("Chance of a larger loss", ["Case", "Loss", "Estimate", *_INTERVAL], rows)] if rows else []


def _cases(result: StressResult, request: StressRequest) -> Table:
    def in_words(case: StressCase) -> str:
        model = [f"model: {audit.MODEL_NAMES[case.model.type]}"] if case.model else []
        return "; ".join([*model, *(changes_in_words(case.changes) if case.changes else ())])

    base = result.base
    rows: list[list[Cell]] = [
        ["Base", base.method, Number(base.scenarios, "count"), audit.MODEL_NAMES[request.model.type]]
    ]
    for case, asked in zip(result.cases, request.cases, strict=True):
        rows.append([case.name, case.method, Number(case.scenarios, "count"), in_words(asked)])
    return Table("What each case is", ["Case", "Method", "Scenarios", "Definition"], rows)


def attribution_document(result: Attribution, job: Json, earlier: Json, later: Json) -> Document:
    at = percent(result.confidence)
    start, end = (_amount(side.economic_capital.value, result.currency) for side in (result.from_, result.to))
    steps = [(_STEPS[name], figures) for name, figures in result.walk()]
    positions: list[Cell] = [None, *(Number(step.positions, "count") for step in result.steps), None, None]
    note = "Each step is taken on top of those before it. Noise is the error of calculation that the steps leave."
    main = [_moves(f"By step, at {at}", ("Step", "Positions"), steps, positions, note)]
    if result.by:
        groups = [("All others" if one.key is None else one.key or "(none)", one) for one in result.groups]
        exposures: list[Cell] = [number(group.exposure) for group in result.groups]
        note = "The move in each group's contribution. Capital can move in a group whose positions did not."
        main.append(_moves(f"By {result.by}, at {at}", (result.by, "Exposure"), groups, exposures, note))
    var: list[list[Cell]] = [[name, *_interval(figures.var)] for name, figures in steps]
    return Document(
        title="Attribution report",
        name=job.get("name") or " to ".join(map(_dated, (earlier, later))),
        headline=f"Economic capital at {at} moved from {start} to {end}",
        currency=result.currency,
        main=main,
        details=[Table(f"Value at risk by step, at {at}", ["Step", "Estimate", *_INTERVAL], var)],
        warnings=result.warnings,
        record=_record(job, result.run, {"Earlier book": earlier, "Later book": later}),
        request=list(audit.json_lines(job["request"])),
    )


def _dated(book: Json) -> str:
    name = book.get("name") or counted(book["positions"], "position")
    return f"{name} ({book['as_of']})" if book.get("as_of") else name


def _moves(
    title: str, heads: tuple[str, str], named: Sequence[tuple[str, Measures]], sizes: list[Cell], note: str
) -> Table:
    rows = [
        [name, size, number(one.expected_loss.value), *_interval(one.economic_capital), *_interval(one.es)]
        for (name, one), size in zip(named, sizes, strict=True)
    ]
    return Table(title, [*heads, "Expected loss", "Economic capital", *_INTERVAL, "ES", *_INTERVAL], rows, note)
