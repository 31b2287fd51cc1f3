"""A reverse stress: what the world looks like when a given loss is passed."""

from pydantic import BaseModel, Field

from tailcap.schema.estimate import Estimate


class DrivingName(BaseModel):
    """An obligor, given that the loss is passed."""

    key: str
    default_probability: float = Field(description="For a pool, that of each member.")
    std_error: float
    pd: float = Field(description="Its chance of default before anything is known.")


class Drivers(BaseModel):
    """Means and chances given L > loss. They are left empty, with a warning, for a loss that is out of reach."""

    loss: float
    confidence: float | None = Field(description="The level whose VaR the loss is; null for a threshold.")
    probability: Estimate
    factors: dict[str, Estimate] = Field(description="In deviations, or under creditrisk_plus as multiples of the PD.")
    shock: Estimate | None = Field(None, description="Under student_t: what multiplies the default thresholds.")
    names: list[DrivingName] = Field(description="Those whose defaults then cost most, the dearest first.")
