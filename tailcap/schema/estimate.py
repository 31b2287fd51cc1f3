"""A figure with its interval."""

from typing import Self

from pydantic import BaseModel, Field


class Estimate(BaseModel):
    """A figure with its 95% interval. An exact figure has no width."""

    value: float = Field(examples=[352.3e6])
    std_error: float = Field(examples=[0.6e6])
    low: float = Field(examples=[351.1e6])
    high: float = Field(examples=[353.5e6])

    @classmethod
    def exact(cls, value: float) -> Self:
        return cls(value=value, std_error=0.0, low=value, high=value)

    def shifted(self, amount: float) -> "Estimate":
        return Estimate(
            value=self.value + amount, std_error=self.std_error, low=self.low + amount, high=self.high + amount
        )
