"""Where the parts of the printed loss curve go. The report has no script, so it draws plain SVG."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tailcap_app.report.cells import percent, spoken
from tailcap_app.report.source import ReportSource

WIDTH, HEIGHT = 760, 320
LEFT, RIGHT, TOP, BOTTOM = 92, 736, 12, 274
_DECADES_BEYOND_LEVEL = 2
_UNITS = ((1e12, "trillions"), (1e9, "billions"), (1e6, "millions"))


class Mark(NamedTuple):
    at: float
    label: str


@dataclass(frozen=True)
class Curve:
    """Positions in the picture; `line` and `band` are SVG point lists."""

    line: str
    band: str
    x_title: str
    x_ticks: list[Mark]
    y_ticks: list[Mark]
    marks: list[Mark]
    description: str


def loss_curve(source: ReportSource) -> Curve | None:
    """P(L > x) on a log scale, or None for a book whose loss is certain."""
    top = source.top
    decades = math.ceil(-math.log10(1 - top.confidence) - 1e-6) + _DECADES_BEYOND_LEVEL
    floor = 10.0**-decades
    points = source.distribution.points
    # One point below the floor is kept, so that the line runs down to the axis.
    points = points[: sum(point.probability.value >= floor for point in points) + 1]
    marked = {
        "Expected loss": source.result.expected_loss.value,
        f"VaR {percent(top.confidence)}": top.var.value,
        f"ES {percent(top.confidence)}": top.es.value,
    }
    losses = [*(point.loss for point in points), *marked.values()]
    low, high = min(losses), max(losses)
    if len(points) < 2 or high <= low:
        return None

    def x(loss: float) -> float:
        return round(LEFT + (loss - low) / (high - low) * (RIGHT - LEFT), 1)

    def y(chance: float) -> float:
        return round(TOP - math.log10(min(max(chance, floor), 1)) / decades * (BOTTOM - TOP), 1)

    def path(field: str) -> list[str]:
        return [f"{x(point.loss)},{y(getattr(point.probability, field))}" for point in points]

    size, word = unit_for(max(-low, high))
    return Curve(
        line=" ".join(path("value")),
        band=" ".join([*path("high"), *reversed(path("low"))]),
        x_title=" ".join(part for part in ("Loss", word and f"in {word}") if part),
        x_ticks=[Mark(x(tick), f"{tick / size:z,.10g}") for tick in round_numbers(low, high)],
        y_ticks=[Mark(y(10.0**-decade), _odds(decade)) for decade in range(decades + 1)],
        marks=[Mark(x(loss), label) for label, loss in marked.items()],
        description="Loss curve: the chance of a larger loss, on a log scale. "
        + ", ".join(f"{label} is {spoken(loss)}" for label, loss in marked.items()),
    )


def _odds(decade: int) -> str:
    return f"1 in {10**decade:,}" if decade <= 6 else f"1e-{decade}"


def unit_for(largest: float) -> tuple[float, str]:
    return next(((size, word) for size, word in _UNITS if largest >= 2 * size), (1, ""))


def round_numbers(low: float, high: float) -> list[float]:
    rough = (high - low) / 8
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
