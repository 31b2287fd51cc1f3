"""What a calibration answers."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from tailcap.schema.base import Notice
from tailcap.schema.estimate import Estimate


class Calibrated(BaseModel):
    """The fields of both kinds."""

    sha256: str = Field(description="Of the data as parsed: the same in any format, and with the rows in any order.")
    version: str = Field(description="Of tailcap.")
    model: dict[str, Any] = Field(description="Fields that a model takes.")
    warnings: list[Notice]


class GammaFit(BaseModel):
    """CreditRisk+ with one gamma factor, fitted to the same counts."""

    variance: Estimate
    log_likelihood: float
    model: dict[str, Any] = Field(description="A whole CreditRisk+ model, with the PDs of this fit.")


class DefaultsFit(Calibrated):
    """PDs and asset correlation from default counts. Intervals are of the profile likelihood, and not symmetric."""

    kind: Literal["defaults"] = "defaults"
    periods: int
    pd_by_rating: dict[str, Estimate] = Field(description="For one period.")
    r2: Estimate = Field(description="The asset correlation that all ratings share.")
    r2_by_rating: dict[str, Estimate] = Field(description="From each rating's counts alone.")
    log_likelihood: float
    creditrisk_plus: GammaFit


class ReturnsFit(Calibrated):
    """Factor correlations from series of returns or prices."""

    kind: Literal["returns"] = "returns"
    observations: int = Field(description="Dates on which at least two factors have a return.")
    least_overlap: int = Field(description="The fewest returns that any two factors have in common.")
    shrinkage: float = Field(description="How far each correlation was moved to the mean of all, from 0 to 1.")
    largest_std_error: float = Field(description="Of any one correlation, before shrinking.")
