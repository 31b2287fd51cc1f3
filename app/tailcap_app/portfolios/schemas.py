"""What the API says about a portfolio."""

from datetime import date
from typing import Any

from pydantic import BaseModel, Field

from tailcap.schema.base import Notice
from tailcap_app.schemas import Stored


class PortfolioSummary(BaseModel):
    """What reading a file tells about it."""

    name: str | None = Field(examples=["Corporate loans"])
    file_name: str | None = Field(None, description="Known if the file came in a form.", examples=["loans.csv"])
    as_of: date | None
    currency: str | None = Field(examples=["EUR"])
    positions: int = Field(examples=[10_000])
    obligors: int = Field(examples=[7_412])
    exposure: float = Field(examples=[5.2e9])
    sha256: str = Field(description="Of the positions as parsed, with `columns` and `defaults` applied.")
    options: dict[str, Any] = Field(
        description="The options that the file was read with, such as `columns` and `defaults`.",
        examples=[{"columns": {"ead": "balance"}, "defaults": {"lgd": 0.45}}],
    )
    groupings: list[str] = Field(description="What contributions can be grouped by.", examples=[["position", "sector"]])
    warnings: list[Notice]


class Portfolio(PortfolioSummary, Stored):
    """An uploaded book. It never changes."""


class Columns(BaseModel):
    """The headers of a file."""

    columns: list[str] = Field(examples=[["Loan", "Balance", "Grade"]])
    recognised: dict[str, str] = Field(
        description="Our name to each header that an upload reads with no mapping.", examples=[{"ead": "Exposure"}]
    )
    guessed: dict[str, str] = Field(
        description="Our name to a header that looks like it. It is read only if `columns` says so.",
        examples=[{"ead": "Balance", "rating": "Grade"}],
    )
