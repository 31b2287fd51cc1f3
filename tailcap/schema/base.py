"""The base classes and number types of every schema."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MAX_AMOUNT = 1e30

Fraction = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=-MAX_AMOUNT, le=MAX_AMOUNT)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Input(BaseModel):
    """Something a caller sends: unknown fields, NaN and infinity are refused."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, frozen=True, validate_by_name=True, serialize_by_alias=True
    )


class Notice(BaseModel):
    """A warning: a stable code for programs and a sentence for people."""

    code: str = Field(examples=["var_on_jump"])
    detail: str


def fold(name: str) -> str:
    """The form in which headers, factor names and ratings are compared: case and outer spaces do not matter."""
    return name.strip().casefold()
