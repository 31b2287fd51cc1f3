"""Closed formulas to set beside a result: Basel IRB capital, the infinitely granular VaR, and Herfindahl indices."""

from tailcap.inputs.terms import Terms
from tailcap.portfolio import Portfolio
from tailcap.regulatory.concentration import herfindahl
from tailcap.regulatory.irb import irb_capital
from tailcap.regulatory.single_factor import granular_levels
from tailcap.schema.regulatory import Benchmarks
from tailcap.schema.result import Level


def benchmarks(portfolio: Portfolio, terms: Terms, levels: list[Level]) -> Benchmarks:
    """The benchmarks that apply to the book as the model resolved it, after any shocks."""
    model = terms.model  # Vasicek's formula knows no LGD that moves and no parent, so its add-ons would be misnamed
    has_granular_var = model.type == "gaussian" and not (terms.factors.held or model.lgd or model.contagion)
    return Benchmarks(
        irb=irb_capital(portfolio, terms),
        single_factor=granular_levels(portfolio, terms, levels) if has_granular_var else [],
        herfindahl=herfindahl(portfolio, terms.ead),
    )
