"""Rates that look like percentages, and maturities that look like months or days."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.mistakes.sample import evenly_spaced
from tailcap.inputs.transitions import rates_by_field
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice
from tailcap.schema.models import Migration, ModelSpec

_HIGH_RATE = 0.25  # a year, for the middle one of a model's rates or a book's coupons
_HIGH_VOLATILITY = 0.15  # of the short rate, ten times the usual
_LONG_MATURITY, _VERY_LONG_MATURITY = 36, 50  # years, for the middle position and the longest


def rates_in_percent(portfolio: Portfolio, model: ModelSpec, rows: PositionFaults) -> Iterator[Notice]:
    if not isinstance(model, Migration):
        return
    odd = {
        f"The model's {field.replace('/', '.')}": max(rates)
        for field, rates in rates_by_field(model).items()
        if median(rates) >= _HIGH_RATE or max(rates) > 1
    }
    if model.rates and model.rates.sigma >= _HIGH_VOLATILITY:
        odd["The model's rates.sigma"] = model.rates.sigma
    if "coupon" in portfolio.columns:
        high = np.flatnonzero(portfolio.coupon >= _HIGH_RATE)
        if 2 * len(high) > np.count_nonzero(portfolio.coupon):
            odd[f"The coupon of {rows.counted(high)}"] = portfolio.coupon.max()
    for what, rate in odd.items():
        detail = (
            f"{what} may be in percent: {rate:g} is read as {100 * rate:g}% a year. "
            f"Rates are fractions, so for {rate:g}% write {rate / 100:g}."
        )
        yield Notice(code="looks_like_percent", detail=detail)


def maturity_not_in_years(portfolio: Portfolio, rows: PositionFaults) -> Iterator[Notice]:
    if "maturity" not in portfolio.columns:
        return
    years = portfolio.maturity[evenly_spaced(len(portfolio))]
    years = years[~np.isnan(years)]
    if years.max(initial=0) > _VERY_LONG_MATURITY and np.median(years) >= _LONG_MATURITY:
        long = np.flatnonzero(portfolio.maturity >= _LONG_MATURITY)
        detail = (
            f"The maturity is read as {_LONG_MATURITY} years or more in {rows.counted(long)}. If it is in months, "
            "divide it by 12; if in days, by 365.25; or give dates with the option `as_of`."
        )
        yield Notice(code="maturity_not_in_years", detail=detail)
