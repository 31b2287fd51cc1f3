"""Lays the fields that a table fills over a model."""

from collections.abc import Mapping
from typing import Any

from tailcap.schema.base import fold

_OF_MIGRATION = {"transitions", "curves", "spreads"}


def laid_over(model: Mapping[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    """The model as JSON, with the table in place of whatever it had for the same purpose."""
    laid = dict(model)
    if _OF_MIGRATION & fields.keys():
        laid.setdefault("type", "migration")
    if "transitions" in fields:
        laid.pop("withdrawn", None)
        fields = _in_order_of(model.get("ratings"), fields)
    if "curves" in fields:
        laid.pop("spreads", None)
        laid.pop("rates", None)
    if "spreads" in fields:
        laid.pop("curves", None)
    if "factors" in fields and isinstance(model.get("factors"), Mapping):
        fields = {"factors": {**model["factors"], **fields["factors"]}}
    return laid | dict(fields)


def _in_order_of(ratings: Any, fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """A model that lists the same ratings keeps their order, on which its `pricing_transitions` depend."""
    places = {fold(rating): place for place, rating in enumerate(fields["ratings"])}
    if not isinstance(ratings, list) or sorted(fold(str(rating)) for rating in ratings) != sorted(places):
        return fields
    order = [places[fold(str(rating))] for rating in ratings]
    rows = fields["transitions"]
    ordered = {"ratings": ratings, "transitions": [[*(rows[row][to] for to in order), rows[row][-1]] for row in order]}
    return ordered | ({"withdrawn": [fields["withdrawn"][row] for row in order]} if "withdrawn" in fields else {})
