"""The closed formulas that a result carries beside its own figures."""

from pydantic import BaseModel, Field

from tailcap.schema.estimate import Estimate


class IrbCapital(BaseModel):
    """The Basel IRB capital for corporate exposures, with the assumptions behind it."""

    capital: float
    risk_weighted_assets: float
    expected_loss: float
    pd_floor: float
    maturity: str = Field(description="The maturity used, in words.")
    notes: list[str] = []


class GranularLevel(BaseModel):
    """The VaR of an infinitely granular book on one factor, and how far the book's own VaR lies above it."""

    confidence: float
    var: float
    concentration_add_on: Estimate


class Herfindahl(BaseModel):
    """Sums of squared shares of gross exposure."""

    by_name: float
    by_tag: dict[str, float]


class Benchmarks(BaseModel):
    """Closed formulas to set beside the result. Each is null or empty where it does not apply."""

    irb: IrbCapital | None = None
    single_factor: list[GranularLevel] = []
    herfindahl: Herfindahl | None = None
