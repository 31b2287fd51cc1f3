"""A calibration, as it is asked for and as it is answered."""

from typing import Any

from pydantic import Field

from tailcap.portfolio import ReadOptions
from tailcap.schema.calibration import DefaultsFit, ReturnsFit
from tailcap_app.schemas import Label, Stored


class HistoryOptions(ReadOptions):
    """How to read a history, and what to call it."""

    name: Label | None = None


class SeriesOptions(HistoryOptions):
    prices: bool = Field(False, description="The columns hold prices, not returns.")


class StoredCalibration(Stored):
    name: str | None = Field(examples=["Corporates, 2001 to 2025"])
    options: dict[str, Any] = Field(description="Those that the history was read with.")


class DefaultsCalibration(DefaultsFit, StoredCalibration):
    """PDs and asset correlation from default counts. It never changes."""


class ReturnsCalibration(ReturnsFit, StoredCalibration):
    """Factor correlations from returns or prices. It never changes."""


Calibration = DefaultsCalibration | ReturnsCalibration
