"""The report's figures as tables. A table that does not apply to a result has no rows."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from tailcap.schema.request import Changes
from tailcap.schema.result import Distribution, Estimate, Figures, Result
from tailcap_app.report.cells import Cell, Number, Style, Table, counted, number, percent
from tailcap_app.report.drivers import drivers
from tailcap_app.report.source import ReportSource

_ESTIMATE = ("Estimate", "95% from", "95% to", "Std. error")
_MEASURES = {"economic_capital": "Economic capital", "var": "Value at risk", "es": "Expected shortfall"}
_IRB_CONFIDENCE = 0.999
_ADD_ONS = {"Names": "name_add_on", "Sectors": "sector_add_on", "Net": "concentration_add_on"}
_SHOCKS_SPELT_OUT, _BREACHES_SHOWN = 5, 20
_LIMIT_MEASURES = {"ead": "Exposure", "expected_loss": "Expected loss", "es": "ES", "allocated_capital": "Capital"}
STRESSED_CAPITAL = "Stressed capital is the changed book's value at risk less the base book's expected loss. "
_ADDITIVE = ("ead", "expected_loss", "unexpected_loss", "var", "es", "economic_capital")


def _estimate(estimate: Estimate, style: Style = "amount") -> list[Cell]:
    return [number(value, style) for value in (estimate.value, estimate.low, estimate.high, estimate.std_error)]


def _measures(figures: Result | Figures) -> Iterator[tuple[str, Cell, Estimate]]:
    """Each figure with its name and its level, the highest level first."""
    for level in sorted(figures.levels, key=lambda level: -level.confidence):
        for field, name in _MEASURES.items():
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
    changes = Changes.model_validate(source.job["request"].get("changes") or {})
    rows: list[list[Cell]] = []
    if result.base and result.change:
        triples = zip(_measures(result.base), _measures(result), _measures(result.change), strict=True)
        for (name, level, base), (*_, changed), (*_, change) in triples:
            rows.append([name, level, number(base.value), number(changed.value), *_estimate(change)])
    return Table(
        "What if",
        ["Measure", "Level", "Base", "Changed", "Change", *_ESTIMATE[1:]],
        rows,
        f"Changes: {'; '.join(changes_in_words(changes)) or 'none'}. The interval is that of the change itself. "
        "All other tables are of the changed book.",
    )


def changes_in_words(changes: Changes) -> Iterator[str]:
    for positions, verb in ((changes.add, "added"), (changes.remove, "removed")):
        if positions:
            yield f"{counted(len(positions), 'position')} {verb}"
    for shock in changes.shocks[:_SHOCKS_SPELT_OUT]:
        factors = {"PD": shock.pd_factor, "exposure": shock.ead_factor, "r2": shock.r2_factor}
        moves = [f"{name} × {factor:g}" for name, factor in factors.items() if factor != 1]
        moves += [f"LGD {shock.lgd_add:+g}"] if shock.lgd_add else []
        if shock.notches:
            moves.append(f"ratings {'down' if shock.notches > 0 else 'up'} by {abs(shock.notches)}")
        tests = [f"{tag} is {one if isinstance(one, str) else ' or '.join(one)}" for tag, one in shock.where.items()]
        where = f"where {' and '.join(tests)}" if tests else "everywhere"
        yield f"{', '.join(moves) or 'no move'} {where}"
    if more := changes.shocks[_SHOCKS_SPELT_OUT:]:
        yield counted(len(more), "more shock")
    for name, value in changes.factors.items():
        yield f"factor {name} held at {value:g}"


def limits(result: Result) -> Table:
    """A row for each breach, and for the largest group of a limit that holds."""
    rows: list[list[Cell]] = []
    for limit in result.limits:
        measure = _LIMIT_MEASURES[limit.measure] + (f" at {percent(limit.confidence)}" if limit.confidence else "")
        for group in limit.breaches[:_BREACHES_SHOWN] or [limit]:
            key = "All" if group.key is None else group.key or "(none)"
            figures = [number(limit.max), *_estimate(group.amount)[:3], number(group.use, "share")]
            rows.append([limit.name, measure, key, "Breached" if limit.breached else "Within", *figures])
        if more := len(limit.breaches[_BREACHES_SHOWN:]):
            rows.append([limit.name, measure, f"{more:,} more", "Breached", number(limit.max), *[None] * 4])
    columns = ["Limit", "Measure", "Group", "Status", "Maximum", "Amount", *_ESTIMATE[1:3], "Use"]
    return Table("Limits", columns, rows, "A limit that holds is shown with the group that uses most of it.")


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
        of_irb = _share(amount, irb.capital) if is_capital else None
        return [name, number(amount), _share(amount, result.exposure), of_irb]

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


def herfindahl(result: Result) -> Table:
    indices = result.benchmarks.herfindahl
    pairs = [("obligor", indices.by_name), *indices.by_tag.items()] if indices else []
    rows = [[by, number(index, "ratio"), number(1 / index if index else None, "ratio")] for by, index in pairs]
    note = "The sum of squared shares of gross exposure, and how many equal groups would give the same."
    return Table("Herfindahl index", ["By", "Index", "Equal groups"], rows, note)


def contributions(source: ReportSource, by: str, limit: int, width: int | None = None) -> Table:
    """The `limit` largest groups at the highest level, and one row for the rest, so that the columns add up.

    The columns that matter most come first, and `width` keeps that many.
    """
    assert source.contributions is not None
    top = source.top
    groups = source.contributions.table(by, top.confidence)
    # A last row that sums a single group would only hide its name.
    shown = groups.num_rows if groups.num_rows <= limit + 1 else limit
    records = groups.slice(0, shown).to_pylist()
    if rest := groups.num_rows - shown:
        records.append({"key": f"All {rest:,} others", **_sums(groups.slice(shown))})
    rows = [
        [
            record["key"] or "(none)",
            number(record["ead"]),
            _share(record["ead"], source.result.exposure),
            number(record["economic_capital"]),
            _share(record["economic_capital"], top.economic_capital.value),
            number(record["es"]),
            *(number(record.get(name)) for name in ("es_std_error", "var", "var_std_error")),
            *(number(record[name]) for name in ("expected_loss", "unexpected_loss")),
        ]
        for record in records
    ]
    columns = [by, "Exposure", "Exposure share", "Capital", "Capital share", "ES", "ES std. error"]
    columns += ["VaR", "VaR std. error", "Expected loss", "Unexpected loss"]
    note = f"Contributions at {percent(top.confidence)}, in order of expected shortfall (ES)."
    return Table(f"By {by}", columns[:width], [row[:width] for row in rows], note)


def _sums(groups: pa.Table) -> dict[str, float]:
    return {name: pc.sum(groups[name]).as_py() for name in _ADDITIVE}


def _share(part: float | None, whole: float) -> Cell:
    """A share of a negative total would have the wrong sign, so it is left empty."""
    return number(part / whole, "share") if part is not None and whole > 0 else None


def warnings(source: ReportSource) -> Table:
    return Table("Warnings", ["Code", "Warning"], [[warning.code, warning.detail] for warning in source.warnings])


def requested(source: ReportSource) -> list[Table]:
    """The figures that the request asked for."""
    result = source.result
    figures = capital(result), what_if(source), limits(result), tail_probabilities(result), shortfall_risk(result)
    is_gamma = source.job["request"].get("model", {}).get("type") == "creditrisk_plus"
    return _applying(*figures, *drivers(result, usual=float(is_gamma)))


def benchmarks(result: Result) -> list[Table]:
    return _applying(basel(result), concentration(result), herfindahl(result))


def _applying(*tables: Table) -> list[Table]:
    return [table for table in tables if table.rows]
