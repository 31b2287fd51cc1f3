"""A stored fit is checked as it is read, and a bad one is refused at the place of its fault."""

import json

import pytest
from pydantic import ValidationError

from reference.papers import ten_names
from tailcap.schema.fit import Fit
from tests.risk.helpers import outcome


@pytest.fixture(scope="module")
def stored():
    return outcome(ten_names(0.05), method="two_step", scenarios=64).fit.model_dump_json()


def faults(document):
    with pytest.raises(ValidationError) as refusal:
        Fit.model_validate(document)
    return [(".".join(map(str, fault["loc"])), fault["msg"]) for fault in refusal.value.errors()]


def test_a_fit_reads_back_as_it_was_stored(stored):
    assert Fit.model_validate_json(stored).model_dump_json() == stored


def test_an_unknown_format_is_refused(stored):
    assert faults(json.loads(stored) | {"format": 99}) == [("format", "Input should be 1")]


@pytest.mark.parametrize(
    ("damage", "place", "cause"),
    [
        (lambda stream: stream.pop("plan"), "plan", "required"),
        (lambda stream: stream["plan"].update(kind="spiral"), "plan", "'spiral'"),
        (lambda stream: stream["plan"].pop("shares"), "shares", "required"),
        (lambda stream: stream.update(knots=["many"]), "knots.0", "valid number"),
    ],
)
def test_a_malformed_stream_is_refused(stored, damage, place, cause):
    document = json.loads(stored)
    damage(document["parameters"]["streams"]["main"])
    ((where, message),) = faults(document)
    assert where.endswith(place)
    assert cause in message
