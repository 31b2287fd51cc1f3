"""Why capital moved: by step, as a waterfall, and by group."""

from collections.abc import Sequence

from tailcap.schema.attribution import Attribution, GroupMove, Measures
from tailcap.schema.models import ModelSpec
from tailcap_app.report import audit
from tailcap_app.report.cells import (
    INTERVAL,
    MARGIN,
    Cell,
    Number,
    Table,
    counted,
    filled,
    group_name,
    money,
    number,
    percent,
    ranged,
    spoken,
    with_margin,
)
from tailcap_app.report.columns import Column, Columns
from tailcap_app.report.document import Document, Lead
from tailcap_app.report.groupings import credit_order
from tailcap_app.report.source import Json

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
_MOVES = ("Expected loss", "Economic capital", MARGIN, "ES", MARGIN)


def attribution_document(result: Attribution, job: Json, earlier: Json, later: Json) -> Document:
    """`job` and the two books are the JSON that their GET routes answer."""
    at = percent(result.confidence)
    var: list[list[Cell]] = [[_STEPS[name], *ranged(figures.var)] for name, figures in result.walk()]
    return Document(
        title="Attribution report",
        name=job.get("name") or " to ".join(map(_dated, (earlier, later))),
        headline=in_a_sentence(result),
        lead=Lead(
            f"Economic capital at {at}",
            result.to.economic_capital,
            "the earlier book",
            result.from_.economic_capital.value,
        ),
        currency=result.currency,
        chart=waterfall(result, earlier, later),
        main=filled(by_step(result), by_group(result)),
        details=[Table(f"Value at risk by step, at {at}", ["Step", "Estimate", *INTERVAL], var[:-1], total=var[-1])],
        warnings=result.warnings,
        record=[
            *audit.portfolio("Earlier book", earlier),
            *audit.portfolio("Later book", later),
            audit.run("Run", job, result.run),
        ],
        request=list(audit.json_lines(job["request"])),
    )


def _dated(book: Json) -> str:
    name = book.get("name") or counted(book["positions"], "position")
    return f"{name} ({book['as_of']})" if book.get("as_of") else name


def in_a_sentence(result: Attribution) -> str:
    start, end = (money(side.economic_capital.value, result.currency) for side in (result.from_, result.to))
    sentence = f"Economic capital at {percent(result.confidence)} moved from {start} to {end}"
    largest = max(result.steps, key=lambda step: abs(step.economic_capital.value))
    move = largest.economic_capital
    if move.low <= 0 <= move.high:
        return f"{sentence}. No step is larger than its error"
    return f"{sentence}. The largest step is {_STEPS[largest.step]}, at {'+' * (move.value > 0)}{spoken(move.value)}"


def waterfall(result: Attribution, earlier: Json, later: Json) -> Columns:
    """Steps that changed nothing are left out."""
    level = result.from_.economic_capital.value
    columns = [Column(earlier.get("as_of") or _STEPS["from"], None, level, "earlier")]
    for name, figures in result.walk()[1:-1]:
        if move := figures.economic_capital.value:
            columns.append(Column(_STEPS[name], level, level + move, "rise" if move > 0 else "fall"))
            level += move
    columns.append(Column(later.get("as_of") or _STEPS["to"], None, result.to.economic_capital.value, "level"))
    return Columns(f"The move in economic capital at {percent(result.confidence)}", result.currency, columns)


def _moves(figures: Measures) -> list[Cell]:
    return [number(figures.expected_loss.value), *with_margin(figures.economic_capital), *with_margin(figures.es)]


def by_step(result: Attribution) -> Table:
    positions: list[Cell] = [None, *(Number(step.positions, "count") for step in result.steps), None, None]
    *rows, total = (
        [_STEPS[name], count, *_moves(figures)] for (name, figures), count in zip(result.walk(), positions, strict=True)
    )
    note = "Each step is taken on top of those before it. Noise is the error of calculation that the steps leave."
    return Table(f"By step, at {percent(result.confidence)}", ["Step", "Positions", *_MOVES], rows, note, total)


def by_group(result: Attribution, model: ModelSpec | None = None, limit: int | None = None) -> Table:
    """The `limit` largest moves, and one row for the rest. Ratings stand in the credit order of `model`, whole."""
    groups = result.groups
    is_name = result.by in ("position", "id", "obligor") or any(group.key is None for group in groups)
    if order := None if is_name else credit_order([group.key or "" for group in groups], model):
        groups = [groups[place] for place in order]
    shown = len(groups) if order or limit is None or len(groups) <= limit + 1 else limit
    rows: list[list[Cell]] = [
        [group_name(one.key, "All others"), number(one.exposure), *_moves(one)] for one in groups[:shown]
    ]
    if groups[shown:]:
        rows.append(_summed("All others", groups[shown:]))
    note = "The move in each group's contribution. Capital can move in a group whose positions did not."
    title = f"By {result.by}, at {percent(result.confidence)}"
    return Table(title, [result.by or "", "Exposure", *_MOVES], rows, note, _summed("Total", groups))


def _summed(name: str, groups: Sequence[GroupMove]) -> list[Cell]:
    loss, capital, es = (
        number(sum(getattr(group, measure).value for group in groups))
        for measure in ("expected_loss", "economic_capital", "es")
    )
    return [name, number(sum(group.exposure for group in groups)), loss, capital, None, es, None]
