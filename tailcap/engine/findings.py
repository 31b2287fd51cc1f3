"""The figures of a job, however they were reached."""

from dataclasses import dataclass, field

from tailcap.schema.base import Notice
from tailcap.schema.result import Estimate, Level


@dataclass
class Findings:
    """Levels are in the order asked. `shortfalls` has the polynomial ones, by their place in the request."""

    levels: list[Level]
    deviation: Estimate
    shortfalls: dict[int, Estimate]
    base: list[Level] = field(default_factory=list)
    change: list[Level] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    unmet: list[str] = field(default_factory=list)  # the figures that are not as precise as asked


def shortness(estimate: Estimate, precision: float) -> float:
    """The interval's half-width over the one that is asked for. At most 1 is good enough."""
    half = (estimate.high - estimate.low) / 2
    return half / max(precision * abs(estimate.value), 1e-300) if half else 0.0


def percent(confidence: float) -> str:
    return f"{100 * confidence:.10g}%"
