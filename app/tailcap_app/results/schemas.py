"""Contributions as JSON. The result and the loss curve are in `tailcap.schema`."""

from pydantic import BaseModel, Field

from tailcap_app.schemas import Page


class Contribution(BaseModel):
    """The share of one position or group in the figures."""

    key: str | None = Field(examples=["L00042"])
    ead: float | None
    expected_loss: float | None
    unexpected_loss: float | None
    var: float | None
    var_std_error: float | None
    es: float | None
    es_std_error: float | None
    economic_capital: float | None
    allocated_capital: float | None


class ContributionPage(Page[Contribution]):
    """Contributions, in the order asked."""

    by: str = Field(examples=["position"])
    confidence: float = Field(examples=[0.999])
    total: int = Field(description="Rows on all pages.")
    groupings: list[str] = Field(description="The choices for `by`.")
    confidence_levels: list[float] = Field(description="The choices for `confidence`.")
