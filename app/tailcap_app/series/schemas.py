"""What the API says about a series."""

from datetime import date

from pydantic import BaseModel, Field

from tailcap.schema.base import Notice
from tailcap.schema.result import Figures


class SeriesSummary(BaseModel):
    """A series with at least one job that has succeeded."""

    name: str = Field(examples=["Corporate loans"])
    days: int = Field(description="How many values of `as_of` it has.")
    first_as_of: date
    last_as_of: date


class SeriesPoint(Figures):
    """The figures of the latest succeeded job for one day."""

    as_of: date = Field(description="The portfolio's, or the day of its upload in UTC if it has none.")
    job_id: str
    job_name: str | None
    portfolio_id: str
    currency: str | None
    exposure: float
    warnings: list[Notice]


class Series(BaseModel):
    """Capital over time."""

    name: str
    points: list[SeriesPoint] = Field(description="The earliest day first.")
