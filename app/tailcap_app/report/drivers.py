"""Tables of a reverse stress."""

from collections.abc import Iterable

from tailcap.schema.drivers import Drivers
from tailcap.schema.models import CreditRiskPlus, ModelSpec
from tailcap_app.report.cells import INTERVAL, Cell, Table, number, percent, ranged, spoken

_PRINTED = 10  # factors, and names


def drivers(found: Iterable[Drivers], model: ModelSpec, whole: bool) -> list[Table]:
    usual = float(isinstance(model, CreditRiskPlus))  # where a factor stands on average
    return [table for each in found for table in _tables(each, usual, None if whole else _PRINTED)]


def _tables(found: Drivers, usual: float, most: int | None) -> tuple[Table, Table]:
    level = f"VaR at {percent(found.confidence)}, " if found.confidence else ""
    given = f"given a loss above {spoken(found.loss)} ({level}chance {found.probability.value:.3g})"
    moved = sorted(found.factors.items(), key=lambda factor: -abs(factor[1].value - usual))[:most]
    factors: list[list[Cell]] = [[name, *ranged(mean, "ratio")] for name, mean in moved]
    factors += [["(shock to thresholds)", *ranged(found.shock, "ratio")]] if found.shock else []
    names: list[list[Cell]] = [
        [name.key, *(number(value, "share") for value in (name.default_probability, name.std_error, name.pd))]
        for name in found.names[:most]
    ]
    return (
        Table(f"Factors, {given}", ["Factor", "Mean", *INTERVAL], factors, "Those that have moved most."),
        Table(f"Defaults, {given}", ["Obligor", "Chance", "Std. error", "PD"], names, "Those that cost most."),
    )
