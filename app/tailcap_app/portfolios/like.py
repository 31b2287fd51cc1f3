"""The option `like`: reading a file as an earlier one was read."""

from dataclasses import replace
from typing import Any

from tailcap.portfolio import Portfolio, ReadOptions
from tailcap.schema.base import Notice
from tailcap_app.problems import validate


def options_like(own: ReadOptions, earlier: dict[str, Any] | None) -> ReadOptions:
    """`earlier` is the `options` of a stored portfolio."""
    return own.over(validate(ReadOptions, earlier)) if earlier else own


def with_inheritance_noted(book: Portfolio, own: ReadOptions, used: ReadOptions) -> Portfolio:
    """Row numbers and the date belong to one file, and seldom suit the next month's."""
    doubts = []
    if used.skip_rows != own.skip_rows:
        doubts.append(f"`skip_rows` {','.join(map(str, used.skip_rows[:20]))}")
    if used.as_of != own.as_of:
        doubts.append(f"`as_of` {used.as_of}, from which any maturity dates count")
    if not doubts:
        return book
    detail = f"From the earlier upload came {' and '.join(doubts)}. Set your own if that does not suit this file."
    return replace(book, warnings=(*book.warnings, Notice(code="options_inherited", detail=detail)))
