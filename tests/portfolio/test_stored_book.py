"""Storing, hashing, listing, grouping and extending a portfolio."""

import dataclasses

import numpy as np
import pytest

from tailcap.archive import pack
from tailcap.errors import InputError
from tailcap.portfolio import (
    from_blob,
    grouping,
    grouping_names,
    portfolio_from_records,
    position_records,
    to_blob,
    with_added,
)
from tailcap.portfolio.book import ALWAYS_FILLED, ARRAY_FIELDS, is_constant
from tests.portfolio.files import as_csv, as_records, places, read, texts

CALL = {
    "id": "C", "ead": 5, "rating": "bb", "lgd": 0.5, "lgd_sd": 0.2, "count": 3, "instrument": "Bond Call",
    "maturity": 3, "expiry": 2, "strike": 0.9, "currency": "EUR", "Desk": "rates", "w_b": 0.1, "w_C": 0.3,
}  # fmt: skip
BASE = read(as_csv().encode("cp1252"))
FULL = portfolio_from_records([*as_records(), CALL])


@pytest.mark.parametrize("book", [BASE, FULL, read("ead,pd,lgd\n1,0.1,1\n2,0.1,1")])
def test_a_blob_keeps_every_field(book):
    loaded = from_blob(to_blob(book))
    for field in dataclasses.fields(book):
        ours, theirs = getattr(book, field.name), getattr(loaded, field.name)
        if field.name in ARRAY_FIELDS:
            np.testing.assert_array_equal(theirs, ours, strict=True)
            assert theirs.flags.writeable or (is_constant(theirs) and field.name not in ALWAYS_FILLED)
        elif field.name in ("obligor", "rating"):
            assert texts(theirs) == texts(ours)
        elif field.name == "tags":
            assert [(name, texts(tag)) for name, tag in theirs.items()] == [(n, texts(tag)) for n, tag in ours.items()]
        elif field.name == "weights":
            np.testing.assert_array_equal(theirs.toarray(), ours.toarray(), strict=True)
        else:
            assert theirs == ours


def test_a_blob_of_another_format_is_refused():
    with pytest.raises(ValueError, match="format 2"):
        from_blob(pack("portfolio", 2, {}, []))
    with pytest.raises(ValueError, match="not a stored portfolio"):
        from_blob(b"id,ead")


def test_every_value_moves_the_hash():
    changes = {
        "id": "D", "obligor": "Z", "ead": 6, "pd": 0.1, "rating": "B", "lgd": 0.4, "lgd_sd": 0.1, "count": 4, "r2": 0.1,
        "instrument": "bond", "maturity": 4, "coupon": 0.01, "expiry": 1.5, "strike": 0.8, "currency": "USD",
        "Desk": "credit", "w_C": 0.2, "w_D": 0, "guarantor": "Acme", "new": "tag",
    }  # fmt: skip
    hashes = {portfolio_from_records([*as_records(), CALL | {key: value}]).sha256 for key, value in changes.items()}
    assert len(hashes - {FULL.sha256}) == len(changes)


def test_the_hash_is_that_of_the_positions_as_parsed():
    spelt_out = read("id,obligor,ead,pd,lgd,count,lgd_sd\n1,1,-0,0.1,0.85,1,0\n")
    assert read("balance,pd\n0,10%\n", columns={"ead": "balance"}, defaults={"lgd": 0.85}).sha256 == spelt_out.sha256


def test_pages_of_positions_can_be_uploaded_again():
    records = position_records(FULL, 0, 2) + position_records(FULL, 2, 99)
    assert (records[1]["guarantor"], records[1]["guarantor_lgd"], records[4]["pd"]) == ("Société Générale", 0.45, None)
    assert portfolio_from_records(records).sha256 == FULL.sha256
    assert position_records(FULL, 5, 9) == []


def test_groupings():
    assert grouping_names(BASE) == ["position", "obligor", "rating", "sector"]
    assert grouping_names(FULL) == ["position", "obligor", "rating", "instrument", "sector", "desk"]
    assert texts(grouping(FULL, "ID")) == ["007", "L2", "L3", "L4", "C"]
    assert texts(grouping(FULL, " DESK")) == [None] * 4 + ["rates"]
    assert texts(grouping(FULL, "instrument")) == ["bond"] * 4 + ["bond_call"]
    with pytest.raises(InputError, match="position, obligor, rating, sector"):
        grouping(BASE, "pd")


def test_adding_positions_is_the_same_as_uploading_them_together():
    assert with_added(BASE, [CALL]).sha256 == FULL.sha256
    assert with_added(BASE, []) is BASE


def test_added_positions_join_obligors_and_leave_the_rest_in_place():
    second_loan = as_records()[3] | {"id": None, "lgd": 0.1}
    newcomer = {"ead": 1, "pd": 0.1, "lgd": 1, "guarantor": "Société Générale", "w_0": 1, "sector": "Banks"}
    book = with_added(BASE, [second_loan, newcomer])
    assert book.ids.to_pylist()[4:] == ["5", "6"]
    assert book.obligor.codes.tolist() == [0, 1, 1, 2, 2, 3]
    assert book.guarantor.tolist() == [-1, 0, -1, -1, -1, 0]
    assert book.guarantor_lgd.tolist() == [1, 0.45, 1, 1, 1, 0.45]
    assert book.factor_names == ("A", "B", "0")
    assert book.weights.toarray()[3:].tolist() == [[0.2, 0.9, 0], [0.2, 0.9, 0], [0, 0, 1]]
    assert book.tags["sector"].codes.tolist() == [0, 1, 1, 2, 2, 0]


@pytest.mark.parametrize(
    ("change", "column"),
    [
        ({"id": "L2"}, "id"),
        ({"pd": 0.5}, "pd"),
        ({"lgd": 7}, "lgd"),
        ({"w_A": 0}, "w_A"),
        ({"guarantor": "Müller GmbH"}, "guarantor_lgd"),
        ({"currency": "USD"}, "currency"),
    ],
)
def test_faults_in_added_positions_point_into_the_request(change, column):
    acme = as_records()[3]
    with pytest.raises(InputError) as caught:
        with_added(FULL, [acme | {"id": "N1"}, acme | {"id": "N2"} | change])
    assert places(caught.value) == [f"/changes/add/1/{column}"]
