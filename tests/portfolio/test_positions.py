"""The meaning of each column, and the checks that need no model."""

import numpy as np
import pytest

from tailcap.errors import InputError
from tailcap.portfolio import portfolio_from_records, portfolio_from_table
from tests.portfolio.files import as_csv, codes, places, read, refused, texts

LOAN = {"ead": 100, "pd": 0.01, "lgd": 0.5}


def book_of(*changes):
    records = [LOAN | change for change in changes]
    header = list(dict.fromkeys(key for record in records for key in record))
    return as_csv([header, *([record.get(key) for key in header] for record in records)])


def test_every_column_is_read():
    book = read(as_csv())
    assert book.ids.to_pylist() == ["007", "L2", "L3", "L4"]
    assert book.rows.tolist() == [2, 3, 4, 5]
    assert book.obligor.codes.tolist() == [0, 1, 1, 2]
    assert book.ead.tolist() == [1250000.5, 32000, -1500.25, 1250]
    assert book.pd.tolist() == [0.0025, 0.011, 0.011, 0.045]
    assert texts(book.rating) == ["BBB", "BB", "BB", "B"]
    assert book.factor_names == ("A", "B")
    assert book.weights.toarray().tolist() == [[0.5, -0.25], [1, 0], [1, 0], [0.2, 0.9]]
    assert book.guarantor.tolist() == [-1, 0, -1, -1]
    assert book.guarantor_lgd.tolist() == [1, 0.45, 1, 1]
    assert list(book.tags) == ["sector"]
    assert book.columns == {"id", "obligor", "ead", "rating", "pd", "lgd", "r2", "guarantor"}
    assert book.warnings == ()


def test_absent_columns_take_their_stated_values():
    book = read("ead,pd,lgd\n0,0,0\n1e15,1,1\n")
    assert book.ids.to_pylist() == texts(book.obligor) == ["1", "2"]
    assert (book.count.tolist(), book.lgd_sd.tolist(), book.coupon.tolist()) == ([1, 1], [0, 0], [0, 0])
    assert np.isnan([book.r2, book.maturity, book.expiry, book.strike]).all()
    assert (book.weights.shape, book.currency, book.exposure) == ((2, 0), None, 1e15)


def test_empty_ids_and_obligors_are_filled_row_by_row():
    book = read("id,obligor,ead,pd,lgd\nA,X,1,0.1,1\n\n,,2,0.2,1\n,X,3,0.1,1\n")
    assert (book.ids.to_pylist(), texts(book.obligor)) == (["A", "2", "3"], ["X", "2", "X"])


@pytest.mark.parametrize(
    ("change", "column", "words"),
    [
        ({"ead": None}, "ead", "required"),
        ({"ead": "1e19"}, "ead", "must be from"),
        ({"ead": "nan"}, "ead", "finite"),
        ({"ead": "-Infinity"}, "ead", "finite"),
        ({"ead": "1e999"}, "ead", "finite"),
        ({"ead": "lots"}, "ead", "not a number"),
        ({"lgd": None}, "lgd", "required"),
        ({"lgd": -0.1}, "lgd", "from 0 to 1"),
        ({"pd": None}, "pd", "pd or a rating"),
        ({"pd": "NaN"}, "pd", "finite"),
        ({"pd": 1.0001}, "pd", "from 0 to 1"),
        ({"r2": 101}, "r2", "from 0 to 1"),
        ({"lgd_sd": 0.5}, "lgd_sd", "no Beta law"),
        ({"lgd": 0.1, "lgd_sd": 0.3}, "lgd_sd", "no Beta law"),
        ({"lgd": 1, "lgd_sd": 0.01}, "lgd_sd", "no Beta law"),
        ({"count": 0}, "count", "from 1"),
        ({"count": 2.5}, "count", "whole number"),
        ({"w_A": "inf"}, "w_A", "finite"),
        ({"maturity": "2031-06-31"}, "maturity", "years or a date"),
        ({"instrument": "swap"}, "instrument", "bond or bond_call"),
        ({"instrument": "bond_call", "strike": 0.9}, "expiry", "required"),
        ({"instrument": "bond_call", "expiry": 2}, "strike", "required"),
        ({"instrument": "bond_call", "expiry": 4, "strike": 0.9, "maturity": 3}, "expiry", "after the maturity"),
        ({"id": "1"}, "id", "also the id of row 2"),
        ({"guarantor": "nobody"}, "guarantor", "row of its own"),
        ({"guarantor": "2"}, "guarantor", "its own guarantor"),
    ],
)
def test_a_bad_cell_is_one_fault_at_its_row_and_column(change, column, words):
    error = refused(book_of({}, change, {}))
    assert places(error) == [(3, column)]
    assert words in error.faults[0].detail


@pytest.mark.parametrize("change", [{"pd": 0.02}, {"rating": "B"}, {"r2": 0.2}, {"count": 3}, {"w_Oil": 0.1}])
def test_the_rows_of_an_obligor_must_agree(change):
    error = refused(book_of({"obligor": "X"}, {"obligor": "Y"}, {"obligor": "X"} | change))
    assert places(error) == [(4, *change)]
    assert "differs from row 2" in error.faults[0].detail


def test_an_unreadable_cell_does_not_blame_the_other_rows_of_its_obligor():
    assert places(refused(book_of({"obligor": "X", "pd": "?"}, {"obligor": "X"}))) == [(2, "pd")]


def test_ratings_are_compared_without_case():
    book = read(book_of({"obligor": "X", "rating": "Baa"}, {"obligor": "X", "rating": " BAA ", "lgd": 0.2}))
    assert texts(book.rating) == ["Baa", "Baa"]


def test_names_that_look_the_same_are_the_same():
    composed, decomposed = "Müller AG", "Mu\u0308ller\u00a0AG"
    book = read(book_of({"obligor": composed}, {"obligor": decomposed}, {"guarantor": decomposed}))
    assert texts(book.obligor) == [composed, composed, "3"]
    assert book.guarantor.tolist() == [-1, -1, 0]


def test_obligors_that_differ_in_case_stay_apart_with_a_warning():
    book = read(book_of({"obligor": "Acme"}, {"obligor": "ACME"}))
    assert (len(book.obligor.names), codes(book)) == (2, ["similar_obligors"])


def test_a_guarantor_is_not_a_pool():
    assert places(refused(book_of({"guarantor": "2"}, {"count": 5}))) == [(2, "guarantor")]


def test_guarantor_lgd_is_required_where_the_guarantors_rows_differ():
    guarantor = [{"obligor": "G", "ead": 0, "lgd": 0.3}, {"obligor": "G", "lgd": 0.6}]
    assert places(refused(book_of({"guarantor": "G"}, *guarantor))) == [(2, "guarantor_lgd")]
    assert read(book_of({"guarantor": "G", "guarantor_lgd": 0.9}, *guarantor)).guarantor_lgd.tolist() == [0.9, 1, 1]


@pytest.mark.parametrize("change", [{"guarantor_lgd": 0.5}, {"strike": 0.9}, {"expiry": 2}])
def test_a_value_that_cannot_apply_is_warned_of(change):
    assert codes(read(book_of({}, change))) == ["value_not_used"]


def test_there_is_one_currency():
    assert read(book_of({"currency": "eur"}, {}, {"currency": "EUR"})).currency == "EUR"
    assert places(refused(book_of({"currency": "EUR"}, {"currency": "USD"}))) == [(3, "currency")]


def test_the_first_hundred_faults_are_listed_in_row_order():
    error = refused(book_of(*[{"pd": -1, "lgd": "x"}] * 150))
    assert [fault.row for fault in error.faults] == [row for row in range(2, 52) for _ in range(2)]
    assert {(fault.column, fault.value) for fault in error.faults} == {("pd", "-1"), ("lgd", "x")}
    assert "300 faults" in error.detail


def test_columns_and_defaults():
    text = "Number,balance,grade,A,lgd\n1,0,C,0.5,\n2,7,B,1,0.2\n"
    columns = {"id": "number", "EAD": "Balance", "rating": "grade", "w_Oil": "A"}
    book = read(text, columns=columns, defaults={"lgd": "85%", "r2": 0.05, "currency": "USD"})
    assert (book.ead.tolist(), book.lgd.tolist(), book.r2.tolist()) == ([0, 7], [0.85, 0.2], [0.05, 0.05])
    assert (book.factor_names, book.currency, book.tags, book.warnings) == (("Oil",), "USD", {}, ())


@pytest.mark.parametrize(
    ("options", "pointer"),
    [
        ({"columns": {"ead": "balance"}}, "/columns/ead"),
        ({"defaults": {"lgd": 85}}, "/defaults/lgd"),
        ({"defaults": {"r2": "nan"}}, "/defaults/r2"),
        ({"defaults": {"lgd_std": 0.1}}, "/defaults/lgd_std"),
        ({"percent": ["ead"]}, "/percent"),
        ({"percent": ["pd"], "fractions": ["pd"]}, "/fractions"),
        ({"ignore": ["notes"]}, "/ignore"),
        ({"encoding": "klingon"}, "/encoding"),
        ({"header_row": 9}, "/header_row"),
    ],
)
def test_a_wrong_option_is_pointed_at(options, pointer):
    assert places(refused(book_of({}), **options)) == [pointer]


def test_a_missing_column_is_one_fault_that_suggests_a_mapping():
    error = refused("balance,pd,lgd\n1,0.1,1\n2,0.1,1\n")
    assert places(error) == [(1, "ead")]
    assert '{"ead": "balance"}' in error.detail


@pytest.mark.parametrize(
    ("record", "pointer"),
    [
        (LOAN | {"pd": 2}, "/positions/1/pd"),
        (LOAN | {"pd": float("nan")}, "/positions/1/pd"),
        (LOAN | {"ead": True}, "/positions/1/ead"),
        (LOAN | {"ead": 10**400}, "/positions/1/ead"),
        (LOAN | {"a/b": [1]}, "/positions/1/a~1b"),
        (LOAN | {"EAD": 5}, "/positions/1/EAD"),
        ({"pd": 0.1, "lgd": 1}, "/positions/1/ead"),
        ([1, 2], "/positions/1"),
    ],
)
def test_faults_in_records_have_pointers(record, pointer):
    with pytest.raises(InputError) as caught:
        portfolio_from_records([LOAN, record])
    assert places(caught.value) == [pointer]


def test_records_may_differ_in_keys_and_types():
    book = portfolio_from_records([LOAN | {"id": 7, "t": "\t=1"}, {"ID": "x", "EAD": "2.5", "pd": "1%", "lgd": 1}])
    assert (book.ids.to_pylist(), book.ead.tolist(), book.pd.tolist()) == (["7", "x"], [100, 2.5], [0.01, 0.01])
    assert texts(book.tags["t"]) == ["\t=1", None]


@pytest.mark.parametrize("records", [[], [{}], [LOAN | {"id": "\ud800"}], [LOAN | {"\ud800": 1}]])
def test_unusable_records_are_refused(records):
    with pytest.raises(InputError):
        portfolio_from_records(records)


def test_a_table_of_arrays():
    book = portfolio_from_table({"ead": np.arange(2), "pd": np.float32([0.01, 0.3]), "lgd": [1, 0.5]})
    assert (book.ead.tolist(), book.pd.tolist()) == ([0, 1], [0.01, 0.3])
    with pytest.raises(InputError, match="not a table"):
        portfolio_from_table({"ead": [1, 2], "pd": [0.1]})
