"""Risk limits, and how much of each a book uses."""

from typing import Literal

from pydantic import BaseModel, Field

from tailcap.schema.base import MAX_AMOUNT, Confidence, Input, Name
from tailcap.schema.estimate import Estimate

LimitMeasure = Literal["ead", "expected_loss", "es", "allocated_capital"]


class Limit(Input):
    """The most that some positions may hold together, or in each group `by` a column."""

    name: Name
    measure: LimitMeasure
    by: Name | None = Field(None, description="`position`, `obligor` or a tag: the limit holds for each of its values.")
    where: dict[Name, str | list[str]] = Field({}, description="Tag values to match; every position if empty.")
    max: float = Field(ge=0, le=MAX_AMOUNT)
    confidence: Confidence | None = Field(
        None, description="For es and allocated_capital: one of the request's levels, by default the highest."
    )

    @property
    def is_on_tail(self) -> bool:
        return self.measure in ("es", "allocated_capital")


class GroupUse(BaseModel):
    """What one group holds."""

    key: str | None = Field(description="The value of `by`; null for a limit without one.")
    amount: Estimate
    use: float | None = Field(description="The amount over `max`, which is breached above 1. Null if `max` is 0.")


class LimitUse(GroupUse):
    """A limit, with the group that uses most of it."""

    name: str
    measure: LimitMeasure
    by: str | None
    max: float
    confidence: float | None
    breached: bool
    breaches: list[GroupUse] = Field(description="Every group above `max`, the largest first.")
