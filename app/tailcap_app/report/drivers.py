"""Tables of a reverse stress."""

from tailcap.schema.drivers import Drivers
from tailcap.schema.estimate import Estimate
from tailcap.schema.result import Result
from tailcap_app.report.cells import Cell, Style, Table, number, percent, spoken

_FACTORS_SHOWN = _NAMES_SHOWN = 10
RANGE = ("95% from", "95% to")


def ranged(estimate: Estimate, style: Style) -> list[Cell]:
    return [number(value, style) for value in (estimate.value, estimate.low, estimate.high)]


def drivers(result: Result, usual: float) -> list[Table]:
    """`usual` is where a factor stands on average."""
    return [table for each in result.drivers for table in _tables(each, usual)]


def _tables(found: Drivers, usual: float) -> tuple[Table, Table]:
    level = f"VaR at {percent(found.confidence)}, " if found.confidence else ""
    given = f"given a loss above {spoken(found.loss)} ({level}chance {found.probability.value:.3g})"
    moved = sorted(found.factors.items(), key=lambda factor: -abs(factor[1].value - usual))[:_FACTORS_SHOWN]
    factors: list[list[Cell]] = [[name, *ranged(mean, "ratio")] for name, mean in moved]
    factors += [["(shock to thresholds)", *ranged(found.shock, "ratio")]] if found.shock else []
    names: list[list[Cell]] = [
        [name.key, *(number(value, "share") for value in (name.default_probability, name.std_error, name.pd))]
        for name in found.names[:_NAMES_SHOWN]
    ]
    return (
        Table(f"Factors, {given}", ["Factor", "Mean", *RANGE], factors, "Those that have moved most."),
        Table(f"Defaults, {given}", ["Obligor", "Chance", "Std. error", "PD"], names, "Those that cost most."),
    )
