"""The closed formulas that a result carries beside its own figures."""

from pydantic import BaseModel, Field

from tailcap.schema.estimate import Estimate
from tailcap.schema.models import BaselClass


class IrbClass(BaseModel):
    """The part of IRB capital that falls on the borrowers of one class."""

    name: BaselClass
    exposure: float
    capital: float
    risk_weighted_assets: float
    expected_loss: float
    pd_floor: float


class IrbCapital(BaseModel):
    """The Basel IRB capital, with the assumptions behind it."""

    capital: float
    risk_weighted_assets: float
    expected_loss: float
    pd_floor: float = Field(description="The highest of the classes' floors.")
    maturity: str = Field(description="The maturity used, in words.")
    classes: list[IrbClass] = Field([], description="Empty in a result of 0.1.0, which is all corporate.")
    notes: list[str] = []
    not_moved_by: list[str] = Field(
        [],
        exclude_if=lambda names: not names,
        description="The parts of `changes` that the formula cannot see: `factors`, `r2_factor`.",
    )


class GranularLevel(BaseModel):
    """The VaR of an infinitely granular book on one factor, and how far the book's own VaR lies above it."""

    confidence: float
    var: float
    concentration_add_on: Estimate = Field(description="The book's VaR less `var`: the sum of the two parts below.")
    name_add_on: Estimate | None = Field(
        None, description="The book's VaR less that of an infinitely granular book on the book's own factors."
    )
    sector_add_on: Estimate | None = Field(
        None, description="That granular book's VaR less `var`. Below zero where the factors diversify."
    )


class Herfindahl(BaseModel):
    """Sums of squared shares of gross exposure."""

    by_name: float
    by_tag: dict[str, float]


class Benchmarks(BaseModel):
    """Closed formulas to set beside the result. Each is null or empty where it does not apply."""

    irb: IrbCapital | None = None
    single_factor: list[GranularLevel] = []
    herfindahl: Herfindahl | None = None
