"""What a deal adds to a calculated book."""

from pydantic import BaseModel, Field

from tailcap.schema.base import Confidence, Input, Notice
from tailcap.schema.estimate import Estimate
from tailcap.schema.limits import GroupUse, LimitMeasure
from tailcap.schema.request import Position

MAX_POSITIONS = 1000


class Pricing(Input):
    """Rates for one year, as fractions: 0.025 is 2.5%."""

    margin: float | None = Field(None, ge=-1, le=1, description="Income over funding, on the exposure. RAROC needs it.")
    costs: float = Field(0.0, ge=0, le=1, description="On the exposure.")
    capital_rate: float = Field(0.0, ge=-1, le=1, description="What the allocated capital earns.")
    tax: float = Field(0.0, ge=0, lt=1)
    hurdle: float | None = Field(None, ge=0, le=1, description="The RAROC at which the deal breaks even.")


class QuoteRequest(Input):
    """A deal: positions as in `changes.add`, each of a new obligor or of one that the book has."""

    positions: list[Position] = Field(min_length=1, max_length=MAX_POSITIONS)
    confidence: Confidence | None = Field(None, description="One of the job's levels; the highest if left out.")
    pricing: Pricing = Pricing()


class TouchedLimit(GroupUse):
    """A group that the deal adds to. `amount` and `use` are with the deal."""

    name: str
    measure: LimitMeasure
    by: str | None
    max: float
    before: float
    breached: bool


class Quote(BaseModel):
    """The figures of the book with the deal, less those without it."""

    confidence: float
    exposure: float
    expected_loss: Estimate
    var: Estimate
    es: Estimate
    economic_capital: Estimate
    allocated_capital: Estimate = Field(description="ES less expected loss, scaled as the book's is to its capital.")
    raroc: float | None = Field(description="Null without a margin, or if the deal takes no capital.")
    break_even_margin: float | None = Field(description="At which RAROC is the hurdle. Null without one.")
    limits: list[TouchedLimit]
    warnings: list[Notice]
