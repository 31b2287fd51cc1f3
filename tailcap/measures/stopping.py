"""The stopping rule: whether the figures so far are as precise as asked, and if not, how many scenarios they need."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from tailcap.schema.base import Notice
from tailcap.schema.result import Allowance, Estimate

_OVERSHOOT = 1.15  # aiming past the precision means that few runs stop on a lucky error bar


def shortness(estimate: Estimate, precision: float) -> float:
    """The interval's half-width over the one that is asked for. At most 1 is good enough."""
    half = (estimate.high - estimate.low) / 2
    return half / max(precision * abs(estimate.value), 1e-300) if half else 0.0


def percent(confidence: float) -> str:
    return f"{100 * confidence:.10g}%"


@dataclass
class StoppingRule:
    """A law tells it about each figure that it gives. The run may stop once `wanted` is no more than `scenarios`."""

    precision: float
    scenarios: int
    scenario_cost: float  # modelled seconds
    wanted: int = 0
    unmet: list[str] = field(default_factory=list)  # the figures that are not as precise as asked
    warnings: list[Notice] = field(default_factory=list)
    allowances: list[Allowance] = field(default_factory=list)

    def require(self, figure: str, ratio: float) -> None:
        """`ratio` is the figure's `shortness`."""
        if ratio > 1:
            self.unmet.append(figure)
            self.prefer(ratio, math.inf)

    def prefer(self, ratio: float, seconds: float) -> None:
        """Run on for a figure that has no precision to meet, up to so many modelled seconds in all."""
        if ratio > 1 and self.scenario_cost:
            wanted = min(self.scenarios * _OVERSHOOT * min(ratio, 1e6) ** 2, seconds / self.scenario_cost)
            self.wanted = max(self.wanted, int(wanted))

    def warn(self, code: str, detail: str) -> None:
        self.warnings.append(Notice(code=code, detail=detail))

    def warn_of_jump(self, at: str, var: Estimate) -> None:
        detail = (
            f"VaR at {at} sits on a jump of the loss distribution: it is near {var.low:.8g} or near "
            f"{var.high:.8g}, with hardly any loss in between, so its interval cannot shrink. ES is unaffected."
        )
        self.warn("var_on_jump", detail)

    def allow(self, figure: str, amounts: Mapping[str, float]) -> None:
        """Record, by cause, what a figure's interval holds beyond sampling error."""
        self.allowances += [Allowance(figure=figure, cause=k, amount=v) for k, v in amounts.items() if v > 0]
