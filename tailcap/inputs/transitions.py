"""Rating transition matrices, and the checks on a migration model that need no book."""

from statistics import median_low

import numpy as np

from tailcap.arrays import Floats
from tailcap.errors import InputError
from tailcap.inputs.faults import pointer
from tailcap.inputs.names import index_by_name, place_of
from tailcap.schema.models import Migration

_ROW_TOLERANCE = 0.002 + 1e-12


def transition_matrix(model: Migration, field: str = "transitions") -> Floats:
    """The one-year matrix in `field`, a row per rating, with each row rescaled to sum to 1."""
    rows, size = getattr(model, field), len(model.ratings)
    withdrawn = model.withdrawn if field == "transitions" and model.withdrawn is not None else [0.0] * size
    for name, entries in ((field, rows), ("withdrawn", withdrawn)):
        if len(entries) != size:
            raise InputError.at(f"/model/{name}", f"{name} has {len(entries)} rows for {size} ratings")
    for i, (rating, row, not_rated) in enumerate(zip(model.ratings, rows, withdrawn, strict=True)):
        place = f"/model/{field}/{i}"
        if len(row) != size + 1:
            raise InputError.at(place, f"the row of {rating} has {len(row)} entries, not {size} ratings and default")
        if abs(sum(row) + not_rated - 1) > _ROW_TOLERANCE or not any(row):
            hint = f" with its withdrawn share {not_rated:g}" if not_rated else ""
            detail = f"the row of {rating} sums to {sum(row) + not_rated:.6g}{hint}, not to 1 within 0.002"
            raise InputError.at(place, f"{detail}. A not-rated share belongs under withdrawn")
    matrix = np.array(rows)
    rescaled: Floats = matrix / matrix.sum(axis=1, keepdims=True)
    return rescaled


def default_chances(matrix: Floats, years: Floats) -> Floats:
    """[time, rating]: the chance of default within each time, with log survival linear between whole years."""
    survival = [np.ones(len(matrix))]
    for _ in range(int(years.max(initial=0)) + 1):
        survival.append(matrix[:, :-1] @ survival[-1])
    table, whole = np.array(survival), years.astype(int)
    part = (years - whole)[:, None]
    chances: Floats = 1 - table[whole] ** (1 - part) * table[whole + 1] ** part
    return chances


def rates_by_field(model: Migration) -> dict[str, list[float]]:
    """Every interest rate and spread of the model, by its place under /model."""
    rates = {
        "curves": [rate for curve in (model.curves or {}).values() for rate in curve],
        "spreads": list((model.spreads or {}).values()),
    }
    if model.rates:
        rates |= {"rates/theta": [model.rates.theta], "rates/r0": [model.rates.r0]}
    return {field: values for field, values in rates.items() if values}


def _refuse_percentages(model: Migration) -> None:
    """One distressed rating may yield over 100% a year. Most of them do not."""
    for field, rates in rates_by_field(model).items():
        if (usual := median_low(rates)) > 1:
            detail = (
                f"{field} seems to be in percentages: {usual:g} would be {100 * usual:g}% a year. "
                f"Rates are fractions, so for {usual:g}% write {usual / 100:g}"
            )
            raise InputError.at(f"/model/{field}", detail)


def check_migration(model: Migration) -> None:
    index_by_name(model.ratings, "model", "ratings")
    transition_matrix(model)
    if model.pricing_transitions is not None:
        transition_matrix(model, "pricing_transitions")
    has_rates = model.spreads is not None and model.rates is not None
    only_values = model.value_columns is not None and model.spreads is None and model.rates is None
    if (model.spreads or model.rates) if model.curves is not None else not (has_rates or only_values):
        detail = "a migration model needs either spreads with rates, or curves, and not both; or value_columns alone"
        raise InputError.at("/model", detail)
    tables = {"spreads": model.spreads if has_rates else None, "curves": model.curves}
    for field, table in (tables | {"value_columns": model.value_columns}).items():
        if table is not None:
            index_by_name(table, "model", field)
            given = {place_of(rating, model.ratings, "rating", "model", field, rating) for rating in table}
            if missing := [rating for place, rating in enumerate(model.ratings) if place not in given]:
                raise InputError.at(pointer("model", field), f"{field} has no entry for {', '.join(missing)}")
    _refuse_percentages(model)
    if model.rates and model.factors:
        place_of(model.rates.factor, model.factors.names, "factor", "model", "rates", "factor")
