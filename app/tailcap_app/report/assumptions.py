"""A model as tables. Every field of every model is in one of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from tailcap.portfolio import Portfolio
from tailcap.schema.base import fold
from tailcap.schema.models import (
    Basel,
    Copula,
    CreditRiskPlus,
    FactorLgd,
    FactorModel,
    Migration,
    ModelSpec,
    R2ByColumn,
    StudentT,
    Vasicek,
)
from tailcap.schema.request import Method, Request
from tailcap_app.report.audit import moment
from tailcap_app.report.cells import Cell, Number, Style, Table, facts, filled, number, percent
from tailcap_app.report.changes import changes_in_full
from tailcap_app.report.source import MODEL_NAMES, Json, ReportSource

Entry = TypeVar("Entry")

_POOLS = {"binomial": "A binomial number of defaults", "normal": "A normal number of defaults"}


def of_job(source: ReportSource) -> list[Table]:
    model, *rest = of_request(source.request, source.saved_model)
    return [model, _given_by_the_book(source.positions), *rest]


def _given_by_the_book(book: Portfolio) -> Table:
    """So that a reader can tell how many positions the model's PDs and correlations stand in for."""
    having = {
        "A PD of their own": ~np.isnan(book.pd),
        "An r2 of their own": ~np.isnan(book.r2),
        "A standard deviation of LGD": book.lgd_sd > 0,
        "A guarantor": book.guarantor >= 0,
    }
    counts = {label: int(np.count_nonzero(flags)) for label, flags in having.items()}
    said = {
        label: "all" if count == len(book) else f"{count:,} of {len(book):,}" if count else "none"
        for label, count in counts.items()
    }
    return facts("Positions of the uploaded book that have", said)


def of_request(request: Request, saved_model: Json | None) -> list[Table]:
    return [*of_model(request.model, saved_model), *changes_in_full(request.changes), *filled(_method(request.method))]


def of_model(model: ModelSpec, saved: Json | None = None) -> list[Table]:
    """`saved` is the JSON of the stored model that it came from."""
    about: dict[str, Cell] = {"Type": MODEL_NAMES[model.type], "Horizon": "One year"}
    if saved:
        saving = f"{moment(saved['created_at'])} by {saved['created_by']}"
        about = {"Saved model": saved["name"], "Saved model id": saved["id"], "Saved": saving, **about}
    tables = [
        _by_name("Factor weights", "Column", "Weight", model.factor_columns, note="On the factor that the cell names.")
    ]
    if isinstance(model, Migration):
        tables += _migration(model)
    else:
        best_first = dict(sorted(model.pd_by_rating.items(), key=lambda entry: entry[1]))
        tables.append(
            _by_name("PD by rating", "Rating", "PD", best_first, "level", "For positions with no PD of their own.")
        )
    if isinstance(model, Copula):
        about |= _copula(model)
    if isinstance(model, CreditRiskPlus):
        about["Loss unit"] = number(model.loss_unit, "given") or "Chosen for the precision"
        tables.append(_by_name("Factor variances", "Factor", "Variance", model.variances, "given"))
    else:
        about |= _correlation_facts(model)
        tables += _correlation_tables(model)
    if isinstance(model.rating_map, dict):
        tables.append(_by_name("Rating map", "The book's rating", "The model's", model.rating_map))
    elif model.rating_map:
        about["Rating map"] = "A rating that the model lacks loses its notch"
    return filled(facts("Model", about), *tables, *(_basel(model.basel) if model.basel else ()))


def _by_name(
    title: str, key: str, heading: str, entries: Mapping[str, float | str], style: Style = "given", note: str = ""
) -> Table:
    rows: list[list[Cell]] = [
        [name, value if isinstance(value, str) else Number(value, style)] for name, value in entries.items()
    ]
    return Table(title, [key, heading], rows, note)


def _matrix(
    title: str, corner: str, rows: Iterable[str], columns: Sequence[str], cells: Iterable[Sequence[float]], style: Style
) -> list[Table]:
    body: list[list[Cell]] = [
        [name, *(Number(value, style) for value in row)] for name, row in zip(rows, cells, strict=True)
    ]
    return [Table(title, [corner, *columns], body, is_matrix=True)]


def _copula(model: Copula) -> dict[str, Cell]:
    lgd = "Independent of the cycle" if model.lgd is None else "Rises with the default rate (Frye and Jacobs)"
    if isinstance(model.lgd, FactorLgd):
        lgd = f"Driven in part by the obligor's systematic return, with an r2 of {model.lgd.r2:.10g}"
    contagion = None
    if model.contagion:
        chance = model.contagion.probability
        given = (
            f"the probability in the column {chance}" if isinstance(chance, str) else f"probability {percent(chance)}"
        )
        contagion = f"An obligor defaults with the parent in its column {model.contagion.parent_column}, with {given}"
    return {
        "Degrees of freedom": Number(model.dof, "given") if isinstance(model, StudentT) else None,
        "LGD": lgd,
        "Pools": _POOLS[model.pools],
        "Contagion": contagion,
    }


def _correlation_facts(model: FactorModel) -> dict[str, Cell]:
    if model.r2 is None:
        r2 = "from its factor weights or, in a book with none, by the Basel formula"
    elif isinstance(model.r2, R2ByColumn):
        r2 = f"by {model.r2.column}, as below"
    else:
        r2 = "by the Basel formula" if model.r2 == "basel" else f"{model.r2:.10g}"
    if model.factors is None:
        factors = "Those that the book names, independent; or one common factor if it names none"
    elif model.factors.correlation is None:
        factors = f"Independent: {', '.join(model.factors.names)}"
    else:
        factors = "Correlated as below" + (", or by the nearest valid matrix" if model.factors.nearest else "")
    return {"Asset correlation (r2)": f"A position's own, or else {r2}", "Factors": factors}


def _correlation_tables(model: FactorModel) -> list[Table]:
    tables = []
    if isinstance(model.r2, R2ByColumn):
        tables.append(_by_name("Asset correlation", model.r2.column, "r2", model.r2.values))
    if model.factors and model.factors.correlation:
        names = model.factors.names
        tables += _matrix("Factor correlations", "Factor", names, names, model.factors.correlation, "given")
    return tables


def _migration(model: Migration) -> list[Table]:
    ratings, ends, transitions = model.ratings, [*model.ratings, "Default"], model.transitions
    if model.withdrawn:
        transitions = [[*row, share] for row, share in zip(transitions, model.withdrawn, strict=True)]
    columns = [*ends, "Withdrawn"] if model.withdrawn else ends
    tables = _matrix("Transitions in one year", "From", ratings, columns, transitions, "level")
    if pricing := model.pricing_transitions:
        tables += _matrix("Transitions that price calls", "From", ratings, ends, pricing, "level")
    tables.append(_by_name("Spreads", "Rating", "Spread", _in_order(model.spreads, ratings), "level"))
    if curves := _in_order(model.curves, ratings):
        years = range(max(map(len, curves.values())))
        rows: list[list[Cell]] = [
            [rating, *(Number(curve[year], "level") if year < len(curve) else None for year in years)]
            for rating, curve in curves.items()
        ]
        note = "Zero rates for the years after the horizon, flat beyond the last."
        tables.append(Table("Forward curves", ["Rating", *(f"Year {year + 1}" for year in years)], rows, note))
    if model.rates:
        tables.append(_rates(model.rates))
    tables.append(_by_name("Values at the horizon", "Rating", "Column", _in_order(model.value_columns, ratings)))
    return tables


def _in_order(entries: Mapping[str, Entry] | None, ratings: Sequence[str]) -> dict[str, Entry]:
    places = {fold(rating): place for place, rating in enumerate(ratings)}
    return dict(sorted((entries or {}).items(), key=lambda entry: places.get(fold(entry[0]), len(places))))


def _rates(rates: Vasicek) -> Table:
    known: dict[str, Cell] = {
        "Driven by the factor": rates.factor,
        "Short rate today (r0)": Number(rates.r0, "level"),
        "Long-run mean (θ)": Number(rates.theta, "level"),
        "Speed of reversion (κ)": Number(rates.kappa, "given"),
        "Volatility (σ)": Number(rates.sigma, "level"),
        "Price of risk (λ)": Number(rates.price_of_risk, "given"),
    }
    return facts("Interest rates (Vasicek)", known)


def _basel(basel: Basel) -> list[Table]:
    known = {
        "Class, unless a column gives it": basel.default or "corporate",
        "Column of classes": basel.class_column,
        "Column of turnover": basel.turnover_column,
    }
    return [
        facts("Basel classes", known),
        _by_name("Basel class by cell", basel.class_column or "", "Class", basel.classes),
    ]


def _method(method: Method) -> Table:
    """Only what the request fixed. What was fitted is the sampler's own business."""
    given = method.model_dump(exclude_none=True, exclude={"name", "mu"})
    given |= {f"mu of {factor}": mean for factor, mean in (method.mu or {}).items()}
    return _by_name(f"Parameters given to {method.name}", "Parameter", "Value", given)
