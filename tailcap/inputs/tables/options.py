"""What a caller can say about a model's table."""

from typing import Literal

from pydantic import Field

from tailcap.portfolio.options import FileOptions
from tailcap.schema.base import Name

Kind = Literal["correlation", "transitions", "pd_by_rating", "curves", "spreads"]
Unit = Literal["fraction", "percent", "bp"]


class TableOptions(FileOptions):
    """How to read a model's table. Each is needed only when a message asks for it."""

    unit: Unit | None = Field(None, description="Of the numbers that have no sign of their own, such as %.")
    column: Name | None = Field(None, description="The column to read, where a table of PDs or spreads has several.")
