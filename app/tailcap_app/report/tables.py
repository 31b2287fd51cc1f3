"""The report's figures as tables. A table that does not apply to a result has no rows."""

from collections.abc import Iterator

from tailcap.schema.result import Distribution, Estimate, Figures, Result
from tailcap_app.report.cells import (
    INTERVAL,
    MARGIN,
    Alarm,
    Cell,
    Number,
    Style,
    Table,
    filled,
    group_name,
    number,
    percent,
    ranged,
    share,
    with_margin,
)
from tailcap_app.report.changes import changes_in_words, where_in_words
from tailcap_app.report.drivers import drivers
from tailcap_app.report.source import ReportSource

MEASURES = {"economic_capital": "Economic capital", "var": "Value at risk", "es": "Expected shortfall"}
STRESSED_CAPITAL = "Stressed capital is the changed book's value at risk less the base book's expected loss. "

_ESTIMATE = ("Estimate", *INTERVAL, "Std. error")
_PRINTED_BREACHES = 20  # of each limit
_IRB_CONFIDENCE = 0.999
_ADD_ONS = {"Names": "name_add_on", "Sectors": "sector_add_on", "Net": "concentration_add_on"}
_LIMIT_MEASURES = {
    "ead": "Exposure",
    "expected_loss": "Expected loss",
    "es": "ES",
    "allocated_capital": "Allocated capital",
}


def _estimate(estimate: Estimate, style: Style = "amount") -> list[Cell]:
    return [*ranged(estimate, style), number(estimate.std_error, style)]


def _measures(figures: Result | Figures) -> Iterator[tuple[str, Cell, Estimate]]:
    """Each figure with its name and its level, the highest level first."""
    for level in sorted(figures.levels, key=lambda level: -level.confidence):
        for field, name in MEASURES.items():
            yield name, Number(level.confidence, "level"), getattr(level, field)
    yield "Expected loss", None, figures.expected_loss


def capital(result: Result) -> Table:
    rows: list[list[Cell]] = [
        ["Stressed capital", Number(level.confidence, "level"), *_estimate(level.stressed_capital)]
        for level in sorted(result.levels, key=lambda level: -level.confidence)
        if level.stressed_capital
    ]
    stressed = STRESSED_CAPITAL if rows else ""
    rows += [[name, level, *_estimate(estimate)] for name, level, estimate in _measures(result)]
    rows.append(["Unexpected loss", None, *_estimate(result.unexpected_loss)])
    return Table(
        "Capital and loss",
        ["Measure", "Level", *_ESTIMATE],
        rows,
        f"{stressed}Economic capital is value at risk less expected loss. Expected shortfall is the mean loss in the "
        "tail beyond the level, and unexpected loss the standard deviation. Intervals cover the error of the "
        "calculation, not of the model or its inputs.",
    )


def what_if(source: ReportSource) -> Table:
    result = source.result
    rows: list[list[Cell]] = []
    if result.base and result.change:
        triples = zip(_measures(result.base), _measures(result), _measures(result.change), strict=True)
        for (name, level, base), (*_, changed), (*_, change) in triples:
            rows.append([name, level, number(base.value), number(changed.value), *_estimate(change)])
    return Table(
        "What if",
        ["Measure", "Level", "Base", "Changed", "Change", *_ESTIMATE[1:]],
        rows,
        f"Changes: {changes_in_words(source.request.changes) or 'none'}. The interval is that of the change itself. "
        "All other tables are of the changed book.",
    )


def limits(source: ReportSource, whole: bool) -> Table:
    """A row for each breach, and for the largest group of a limit that holds."""
    rows: list[list[Cell]] = []
    for limit, asked in zip(source.result.limits, source.request.limits, strict=True):
        measure = _LIMIT_MEASURES[limit.measure] + (f" at {percent(limit.confidence)}" if limit.confidence else "")
        measure += (f" by {limit.by}" if limit.by else "") + (f" {where_in_words(asked.where)}" if asked.where else "")
        status, shown = (
            Alarm("Breached") if limit.breached else "Within",
            limit.breaches[: None if whole else _PRINTED_BREACHES],
        )
        for group in shown or [limit]:
            figures = [number(limit.max), *with_margin(group.amount), number(group.use, "share")]
            rows.append([limit.name, measure, group_name(group.key), status, *figures])
        if more := len(limit.breaches) - len(shown):
            rows.append([limit.name, measure, f"{more:,} more", status, number(limit.max), *[None] * 3])
    note = "A limit that holds is shown with the group that uses most of it."
    if any(limit.measure == "allocated_capital" for limit in source.result.limits):
        note += " Allocated capital shares the book's capital in proportion to ES less expected loss."
    return Table("Limits", ["Limit", "Measure", "Group", "Status", "Maximum", "Amount", MARGIN, "Use"], rows, note)


def tail_probabilities(result: Result) -> Table:
    rows = [[number(tail.threshold), *_estimate(tail.probability, "probability")] for tail in result.tail_probabilities]
    return Table("Chance of a larger loss", ["Loss", *_ESTIMATE], rows)


def loss_curve(distribution: Distribution) -> Table:
    rows = [[number(point.loss), *_estimate(point.probability, "probability")] for point in distribution.points]
    return Table("Loss curve", ["Loss", *_ESTIMATE], rows, "The chance that the loss exceeds each amount.")


def shortfall_risk(result: Result) -> Table:
    rows = [
        [
            f"Polynomial, γ = {risk.gamma:g}" if risk.loss == "polynomial" else f"Exponential, β = {risk.beta:g}",
            number(risk.level, "ratio"),
            number(risk.unit),
            *_estimate(risk.capital),
        ]
        for risk in result.shortfall_risk
    ]
    note = "The least capital that brings the expected value of the loss function down to the acceptable level."
    return Table("Shortfall risk", ["Loss function", "Acceptable", "Unit", *_ESTIMATE], rows, note)


def basel(result: Result) -> Table:
    title, columns = "Beside the Basel formula", ["Measure", "Amount", "Of exposure", "Of IRB capital"]
    if not (irb := result.benchmarks.irb):
        return Table(title, columns, [])

    def row(name: str, amount: float, is_capital: bool = True) -> list[Cell]:
        of_irb = share(amount, irb.capital) if is_capital else None
        return [name, number(amount), share(amount, result.exposure), of_irb]

    nearest = min(result.levels, key=lambda level: abs(level.confidence - _IRB_CONFIDENCE))
    classes = ", ".join(_in_plain_words(part.name) for part in irb.classes) or "corporate"
    by_class = irb.classes if len(irb.classes) > 1 else []
    unstressed = ", not stressed" if irb.not_moved_by else ""
    rows = [
        row(f"Economic capital at {percent(nearest.confidence)}", nearest.economic_capital.value),
        row(
            f"IRB capital at {percent(_IRB_CONFIDENCE)} ({'all classes' if by_class else classes}){unstressed}",
            irb.capital,
        ),
        *(row(f"Of which {_in_plain_words(part.name)}", part.capital) for part in by_class),
        row(f"IRB expected loss{unstressed}", irb.expected_loss, is_capital=False),
        row(f"Risk-weighted assets{unstressed}", irb.risk_weighted_assets, is_capital=False),
    ]
    floors = ", ".join(f"{_floor(part.pd_floor)} for {_in_plain_words(part.name)}" for part in by_class)
    assumptions = [*irb.notes, f"PD floor: {floors or _floor(irb.pd_floor)}", f"Maturity: {irb.maturity}"]
    return Table(title, columns, rows, " ".join(f"{text.rstrip('.')}." for text in assumptions))


def _in_plain_words(basel_class: str) -> str:
    return "SME" if basel_class == "sme" else basel_class.replace("_", " ")


def _floor(pd_floor: float) -> str:
    return percent(pd_floor) if pd_floor else "none"


def concentration(result: Result) -> Table:
    rows: list[list[Cell]] = [
        [name, Number(level.confidence, "level"), number(level.var), *_estimate(add_on)]
        for level in sorted(result.benchmarks.single_factor, key=lambda level: -level.confidence)
        for name, field in _ADD_ONS.items()
        if (add_on := getattr(level, field))
    ]
    return Table(
        "Concentration add-on",
        ["Cause", "Level", "Granular VaR", "Add-on", *_ESTIMATE[1:]],
        rows,
        "How far value at risk lies above that of an infinitely granular book on one factor. Names is what the size "
        "of single loans adds, on the book's own factors. Sectors is what those factors change: it is below zero "
        "where they diversify, and nearer zero the more the book leans on one.",
    )


def herfindahl(source: ReportSource) -> Table:
    indices = source.result.benchmarks.herfindahl
    pairs = [("obligor", indices.by_name), *indices.by_tag.items()] if indices else []
    pairs = [(by, index) for by, index in pairs if by not in source.not_groups]
    rows = [[by, number(index, "ratio"), number(1 / index if index else None, "ratio")] for by, index in pairs]
    note = "The sum of squared shares of gross exposure, and how many equal groups would give the same."
    return Table("Herfindahl index", ["By", "Index", "Equal groups"], rows, note)


def requested(source: ReportSource, whole: bool = False) -> list[Table]:
    """The figures that the request asked for. With `whole`, no table is cut to suit a page."""
    result = source.result
    figures = (
        capital(result),
        what_if(source),
        limits(source, whole),
        tail_probabilities(result),
        shortfall_risk(result),
    )
    return filled(*figures, *drivers(result.drivers, source.request.model, whole))


def benchmarks(source: ReportSource) -> list[Table]:
    return filled(basel(source.result), concentration(source.result), herfindahl(source))
