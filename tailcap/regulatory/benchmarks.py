"""Closed formulas to set beside a result: Basel IRB capital, the infinitely granular VaR, and Herfindahl indices."""

from tailcap.arrays import Floats
from tailcap.portfolio import Portfolio
from tailcap.regulatory.concentration import herfindahl
from tailcap.regulatory.irb import irb_capital
from tailcap.regulatory.single_factor import granular_levels
from tailcap.schema.regulatory import Benchmarks
from tailcap.schema.result import Level


def benchmarks(
    portfolio: Portfolio,
    *,
    ead: Floats,
    pd: Floats,
    lgd: Floats,
    r2: Floats | None,
    levels: list[Level],
    single_factor: bool,
) -> Benchmarks:
    """The benchmarks that apply. The arrays are by position, as the model resolved them after any shocks."""
    return Benchmarks(
        irb=irb_capital(portfolio, ead, pd, lgd),
        single_factor=granular_levels(portfolio, ead * lgd, pd, r2, levels) if single_factor and r2 is not None else [],
        herfindahl=herfindahl(portfolio, ead),
    )
