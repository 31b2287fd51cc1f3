"""What the schemas of all resources share."""

from datetime import datetime
from typing import Annotated, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

Item = TypeVar("Item")
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]
Id = Annotated[str, Field(max_length=200)]


class Page(BaseModel, Generic[Item]):
    """Part of a list."""

    items: list[Item]
    next_page_token: str | None = Field(description="Pass it as `page_token` for the next page; null on the last.")


class Stored(BaseModel):
    """The fields of every stored resource."""

    model_config = ConfigDict(from_attributes=True)

    id: str
    created_at: datetime
    created_by: str = Field(
        description="The name of the API key, or `local` while there is none.", examples=["nightly"]
    )
