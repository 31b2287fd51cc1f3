"""The bank's own value of each position at the horizon, in each rating."""

import numpy as np

from tailcap.arrays import Ints, Records
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.named_numbers import named_numbers
from tailcap.inputs.names import named_column
from tailcap.portfolio import Portfolio
from tailcap.schema.base import MAX_AMOUNT, Notice, fold
from tailcap.schema.models import Migration


def own_values(
    portfolio: Portfolio, model: Migration, rating: Ints, faults: PositionFaults, warnings: list[Notice]
) -> Records | None:
    """`Terms.values`, which are per unit of `ead` so that a what-if scales them with it."""
    if model.value_columns is None:
        return None
    columns = {
        header: named_column(portfolio, header, "model", "value_columns", name)
        for name, header in model.value_columns.items()
    }
    by_rating = {fold(name): header for name, header in model.value_columns.items()}
    headers, numbers = [by_rating[fold(name)] for name in model.ratings], named_numbers(columns, faults)
    values = np.column_stack([numbers[header] for header in headers])
    is_given = np.logical_or.reduce([labels.codes >= 0 for labels in columns.values()])
    for header, labels in columns.items():
        faults.add(is_given & (labels.codes < 0), header, "a position with own values needs one in every rating")
        faults.add(np.abs(numbers[header]) > MAX_AMOUNT, header, f"a value may not pass {MAX_AMOUNT:g}", labels)
    if model.curves is None and model.spreads is None:
        detail = "no own values, and the model has no curves or spreads by which to price it as a bond"
        faults.add(~is_given, headers[0], detail)
    detail = (
        "own values scale with ead, so it cannot be 0. For a position that is worth nothing in default, give its "
        "notional as ead and an lgd of 1"
    )
    faults.add((portfolio.ead == 0) & np.nan_to_num(values).any(axis=1), "ead", detail, portfolio.ead)
    values = np.nan_to_num(values) / np.where(portfolio.ead == 0, 1, portfolio.ead)[:, None]

    today = np.where(is_given, values[np.arange(len(values)), rating], 1)
    if len(odd := np.flatnonzero((today < 1 - portfolio.lgd) & (portfolio.lgd < 1) & (portfolio.ead != 0))):
        detail = (
            f"In {faults.counted(odd)} the value in today's rating is a smaller share of ead than 1 - lgd, which is "
            "recovered in default. Own values are amounts for the whole row, with the sign of ead, and not prices."
        )
        warnings.append(Notice(code="value_below_recovery", detail=detail))
    found = np.zeros(len(values), [("has_own", bool), ("by_rating", float, (len(headers),))])
    found["has_own"], found["by_rating"] = is_given, values
    return found
