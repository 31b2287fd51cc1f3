"""What a caller can ask about a portfolio."""

import secrets
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tailcap.schema.base import MAX_AMOUNT, Amount, Confidence, Input, Name, Precision
from tailcap.schema.limits import Limit
from tailcap.schema.models import Gaussian, ModelSpec

MAX_SEED = 2**53 - 1
MAX_SCENARIOS = 10**11

MethodName = Literal[
    "auto", "plain", "line", "mixture", "mean_shift", "twisting", "two_step",
    "rotational", "eigen_scaling", "delta_gamma", "three_step", "analytic", "transform",
]  # fmt: skip
FactorValue = Annotated[float, Field(ge=-30, le=30)]
Multiplier = Annotated[float, Field(ge=0, le=1e6)]

_PARAMETERS = {
    "mean_shift": {"mu", "components", "target"},
    "two_step": {"mu", "components", "target"},
    "twisting": {"target"},
    "mixture": {"target"},
    "delta_gamma": {"target"},
    "three_step": {"target"},
    "rotational": {"c", "s"},
    "eigen_scaling": {"sigma"},
}


class Method(Input):
    """A sampling scheme. Parameters left out are fitted."""

    name: MethodName = "auto"
    mu: dict[Name, FactorValue] | None = Field(None, description="The mean of each named factor.")
    components: int | None = Field(None, ge=1, le=10_000, description="Shift only this many principal components.")
    target: Amount | None = Field(None, description="The loss to aim at.")
    c: float | None = Field(None, ge=0, le=50, description="Centre of the radial density.")
    s: float | None = Field(None, ge=0.05, le=25, description="Variance of the radial density.")
    sigma: float | None = Field(None, ge=1, le=20, description="Scale of the leading eigenvector.")

    @model_validator(mode="after")
    def _parameters_suit_the_method(self) -> Self:
        allowed = _PARAMETERS.get(self.name, set())
        if foreign := sorted(self.model_dump(exclude_none=True).keys() - allowed - {"name"}):
            takes = ", ".join(sorted(allowed)) or "no parameters"
            raise ValueError(f"{self.name} does not take {', '.join(foreign)}: it takes {takes}")
        if self.mu is not None and self.components is not None:
            raise ValueError("give mu or components, not both")
        return self


class Shortfall(Input):
    """The fields of both kinds of shortfall risk."""

    level: float = Field(ge=1e-30, le=1e30, description="The expected value of the loss function that is acceptable.")
    unit: float = Field(1.0, ge=1e-12, le=MAX_AMOUNT, description="The amount that counts as 1 in the loss function.")


class PolynomialShortfall(Shortfall):
    """Shortfall risk with the loss function max(x, 0)^gamma / gamma."""

    loss: Literal["polynomial"]
    gamma: float = Field(ge=1, le=10)


class ExponentialShortfall(Shortfall):
    """Shortfall risk with the loss function exp(beta x)."""

    loss: Literal["exponential"]
    beta: float = Field(ge=1e-30, le=1e6)


ShortfallSpec = Annotated[PolynomialShortfall | ExponentialShortfall, Field(discriminator="loss")]


def _not_a_flag(given: object) -> object:
    if isinstance(given, bool):
        raise ValueError("true and false are not taken for numbers")
    return given


class Shock(Input):
    """A change to every position whose tags match. PDs, LGDs and r2 are then kept within 0 and 1."""

    where: dict[Name, str | list[str]] = Field({}, description="Tag values to match; every position if empty.")
    pd_factor: Multiplier = 1.0
    lgd_add: float = Field(0.0, ge=-1, le=1)
    ead_factor: Multiplier = 1.0
    r2_factor: Multiplier = 1.0
    notches: Annotated[int, Field(ge=-100, le=100), BeforeValidator(_not_a_flag)] = Field(
        0,
        exclude_if=lambda notches: not notches,
        description="Steps down the model's scale, or up if negative: its `ratings`, or `pd_by_rating` in order of PD.",
    )


Position = dict[str, Annotated[str | int | float | None, BeforeValidator(_not_a_flag)]]


class Changes(Input):
    """A what-if question."""

    add: list[Position] = Field([], max_length=100_000, description="New positions.")
    remove: list[str] = Field([], description="Ids of positions.")
    shocks: list[Shock] = Field([], max_length=1000)
    factors: dict[Name, FactorValue] = Field({}, description="Factors held at stressed values.")


def _named(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


class Request(Input):
    """A question about a portfolio. Every field has a default."""

    model: ModelSpec = Gaussian()
    confidence: list[Confidence] = Field([0.999], min_length=1, max_length=20)
    method: Annotated[Method, BeforeValidator(_named)] = Method()
    precision: Precision = Field(0.005, description="Half-width of the 95% interval over the figure.")
    scenarios: int | None = Field(None, ge=1, le=MAX_SCENARIOS, description="Run this many, whatever the precision.")
    max_scenarios: int | None = Field(
        None, ge=1, le=MAX_SCENARIOS, description="A cap on the count; by default some ten minutes' worth on one core."
    )
    max_seconds: float | None = Field(
        None, gt=0, le=1e7, description="Stop fitting, and then simulating, after this long."
    )
    seed: Annotated[int, BeforeValidator(_not_a_flag)] = Field(
        default_factory=lambda: secrets.randbelow(MAX_SEED + 1), ge=0, le=MAX_SEED
    )
    contributions: bool = False
    thresholds: list[Amount] = Field([], max_length=100, description="Losses x for which to give P(L > x).")
    shortfall_risk: list[ShortfallSpec] = Field([], max_length=10)
    changes: Changes | None = None
    limits: list[Limit] = Field([], max_length=1000, exclude_if=lambda limits: not limits)
    drivers: bool = Field(
        False, exclude_if=lambda asked: not asked, description="Say what lies behind each threshold and each VaR."
    )
    quotes: bool = Field(False, exclude_if=lambda asked: not asked, description="Keep what quotes of deals need.")

    @property
    def needs_allocation(self) -> bool:
        """Whether the tail must be split among the positions."""
        return self.contributions or any(limit.is_on_tail for limit in self.limits)

    @model_validator(mode="after")
    def _levels_differ(self) -> Self:
        if len(set(self.confidence)) < len(self.confidence):
            raise ValueError("confidence lists a level twice")
        return self
