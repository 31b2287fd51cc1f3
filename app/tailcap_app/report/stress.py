"""The cases of a stress, side by side."""

from dataclasses import replace

from tailcap.schema.base import Notice
from tailcap.schema.result import Estimate, Level
from tailcap.schema.stress import BookFigures, CaseFigures, StressCase, StressRequest, StressResult
from tailcap_app.report import assumptions, audit
from tailcap_app.report.cells import (
    INTERVAL,
    MARGIN,
    Alarm,
    Cell,
    Number,
    Table,
    filled,
    money,
    number,
    percent,
    ranged,
    share,
    with_margin,
)
from tailcap_app.report.changes import changes_in_full, changes_in_words
from tailcap_app.report.document import Document, Lead
from tailcap_app.report.source import MODEL_NAMES, Json, model_name
from tailcap_app.report.tables import MEASURES, STRESSED_CAPITAL


def stress_document(
    result: StressResult, request: StressRequest, job: Json, book: Json, saved_model: Json | None = None
) -> Document:
    """`job`, `book` and `saved_model` are the JSON that their GET routes answer."""
    places = sorted(range(len(request.confidence)), key=lambda place: -request.confidence[place])
    top, case = places[0], worst(result, places[0])
    label = f"Stressed capital at {percent(request.confidence[top])} in {case.name}"
    book_name = book.get("name") or "Unnamed portfolio"
    return Document(
        title="Stress report",
        name=job.get("name") or (f"{book_name}: {case.name}" if len(result.cases) == 1 else book_name),
        headline=in_a_sentence(result, top),
        lead=Lead(label, _stressed(case.levels[top]), "the base book", result.base.levels[top].economic_capital.value),
        about=[book_name, *audit.as_of(book), model_name(request.model, saved_model)],
        currency=result.currency,
        main=[overview(result, place) for place in places],
        details=[definitions(request), *details(result, places)],
        warnings=[*result.base.warnings, *case_warnings(result)],
        assumptions=[*assumptions.of_request(request, saved_model), *case_assumptions(request)],
        record=[*audit.portfolio("Input", book), audit.run("Run", job, result.run), methods(result)],
        request=list(audit.json_lines(job["request"])),
    )


def _stressed(level: Level) -> Estimate:
    """The base book's is its economic capital."""
    return level.stressed_capital or level.economic_capital


def worst(result: StressResult, place: int) -> CaseFigures:
    return max(result.cases, key=lambda case: case.levels[place].var.value)


def in_a_sentence(result: StressResult, place: int) -> str:
    case, base = worst(result, place), result.base.levels[place]
    capital, before = (money(_stressed(level).value, result.currency) for level in (case.levels[place], base))
    where = f"is highest in {case.name}:" if len(result.cases) > 1 else f"in {case.name} is"
    return f"Stressed capital at {percent(base.confidence)} {where} {capital}, against {before} in the base book"


def case_warnings(result: StressResult) -> list[Notice]:
    return [
        Notice(code=one.code, detail=f"{case.name}: {one.detail}") for case in result.cases for one in case.warnings
    ]


def overview(result: StressResult, place: int) -> Table:
    base = result.base.levels[place]

    def row(name: str, book: BookFigures, change: Level | None) -> list[Cell]:
        level = book.levels[place]
        move = (
            [*with_margin(change.var), share(change.var.value, base.economic_capital.value)] if change else [None] * 3
        )
        return [name, *with_margin(_stressed(level)), *move, number(book.expected_loss.value), number(level.es.value)]

    rows = [row("Base", result.base, None), *(row(case.name, case, case.change.levels[place]) for case in result.cases)]
    columns = ["Case", "Stressed capital", MARGIN, "Change", MARGIN, "Of base", "Expected loss", "ES"]
    note = f"{STRESSED_CAPITAL}ES is expected shortfall. Cases are alternatives, and do not add up."
    return Table(f"Cases at {percent(base.confidence)}", columns, rows, note, bars={1: "capital"})


def details(result: StressResult, places: list[int]) -> list[Table]:
    return filled(
        *(_by_measure(result, place, name) for place in places for name in MEASURES), _tail_probabilities(result)
    )


def _by_measure(result: StressResult, place: int, name: str) -> Table:
    level = result.base.levels[place]
    rows: list[list[Cell]] = [["Base", *ranged(getattr(level, name)), None, None, None]]
    for case in result.cases:
        own, change = (getattr(figures.levels[place], name) for figures in (case, case.change))
        rows.append([case.name, *ranged(own), *ranged(change)])
    columns = ["Case", "Estimate", *INTERVAL, "Change", *INTERVAL]
    return Table(f"{MEASURES[name]} at {percent(level.confidence)}", columns, rows)


def _tail_probabilities(result: StressResult) -> Table:
    rows: list[list[Cell]] = [
        [name, number(tail.threshold), *ranged(tail.probability, "probability")]
        for name, book in [("Base", result.base), *((case.name, case) for case in result.cases)]
        for tail in book.tail_probabilities
    ]
    return Table("Chance of a larger loss", ["Case", "Loss", "Estimate", *INTERVAL], rows)


def definitions(request: StressRequest) -> Table:
    def in_words(case: StressCase) -> str:
        model = f"its own model ({MODEL_NAMES[case.model.type]})" if case.model else ""
        return "; ".join(filter(None, (model, changes_in_words(case.changes))))

    return Table("What each case is", [], [[case.name, in_words(case)] for case in request.cases])


def methods(result: StressResult) -> Table:
    rows: list[list[Cell]] = [
        [name, book.method, Number(book.scenarios, "count"), "yes" if book.converged else Alarm("no")]
        for name, book in [("Base", result.base), *((case.name, case) for case in result.cases)]
    ]
    return Table("How each case was calculated", ["Case", "Method", "Scenarios", "Converged"], rows)


def case_assumptions(request: StressRequest) -> list[Table]:
    """Where each case departs from the base: the tables of its model that differ, and its longer lists of changes."""
    shared = {table.title: table for table in assumptions.of_model(request.model)}
    found = []
    for case in request.cases:
        own = assumptions.of_model(case.model) if case.model else []
        differing = [table for table in own if table != shared.get(table.title)]
        if case.model and (lacking := [title for title in shared if title not in {table.title for table in own}]):
            differing.append(Table("Left out of the base's model", ["Table"], [[title] for title in lacking]))
        found += [
            replace(table, title=f"{case.name}: {table.title}")
            for table in (*differing, *changes_in_full(case.changes))
        ]
    return found
