"""The base classes and number types of every schema."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

MAX_AMOUNT = 1e30


def not_percent(above: float = 1) -> BeforeValidator:
    """Says how to write a number that is too large because it is a percentage. Put it after the field's bounds."""

    def check(given: Any) -> Any:
        if isinstance(given, int | float) and above < abs(given) <= 100:
            raise ValueError(f"a fraction is wanted, not a percentage: for {given:.10g}% write {given / 100:.10g}")
        return given

    return BeforeValidator(check)


def table_not_percent(above: float = 1) -> BeforeValidator:
    """`not_percent` for a whole table, so that its one cause is said once and not for each entry."""

    def check(given: Any) -> Any:
        if getattr(given, "ndim", 0) == 1 and hasattr(given, "to_dict"):  # a pandas series
            given = given.to_dict()
        large = [number for number in _numbers(given, depth=2) if above < number < MAX_AMOUNT]
        if len(large) > 1:
            most = max(large)
            unit, scale = ("%", 100) if most <= 100 else (" basis points", 10_000)
            raise ValueError(
                f"fractions are wanted, and {len(large):,} entries look like percentages or basis points: "
                f"for {most:.10g}{unit} write {most / scale:.10g}, and so for the whole table"
            )
        return given

    return BeforeValidator(check)


def _numbers(table: Any, depth: int) -> Iterator[float]:
    if isinstance(table, int | float):
        yield table
    elif depth and isinstance(table, Mapping | list | tuple):
        for entry in table.values() if isinstance(table, Mapping) else table:
            yield from _numbers(entry, depth - 1)


Fraction = Annotated[float, Field(ge=0, le=1), not_percent()]
Confidence = Annotated[float, Field(ge=0.5, le=1 - 1e-9), not_percent()]
Precision = Annotated[float, Field(ge=1e-5, le=0.5), not_percent(above=0.5)]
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
