"""What could be read two ways is refused with the option that settles it, and the option does settle it."""

import io

import pyarrow as pa
import pytest
import xlsxwriter

from tests.portfolio.files import as_csv, as_parquet, as_workbook, codes, places, read, refused, saved

HEADER = ["id", "ead", "pd", "lgd"]
LOANS = [["A", 100, 0.01, 0.5], ["B", 250, 0.02, 0.5], ["C", 50, 0.03, 0.5]]
PLAIN = as_csv([HEADER, *LOANS])


def two_sheets():
    workbook = as_workbook([["Notes"]])
    sheet = workbook.create_sheet("Loans")
    for row in [HEADER, *LOANS]:
        sheet.append(row)
    return saved(workbook)


def with_column(header, values):
    return [[*HEADER, header], *([*row, value] for row, value in zip(LOANS, values, strict=True))]


def merged():
    workbook = as_workbook(with_column("r2", [0.2, None, None]))
    workbook.active.merge_cells("E2:E4")
    return saved(workbook)


NESTED = pa.Table.from_pylist([dict(zip(HEADER, row, strict=True)) | {"flows": [1, 2]} for row in LOANS])
PERCENT = "id,ead,pd,lgd\nA,100,1,0.5\nB,250,2,0.5\nC,50,3,0.5\n"
CASES = {
    "percent": (PERCENT, [(3, "pd"), (4, "pd")], {"percent": ["pd"]}),
    "fractions under a percent header": (
        PLAIN.replace("pd", "PD (%)"),
        [(2, "PD (%)"), (3, "PD (%)"), (4, "PD (%)")],
        {"fractions": ["pd"]},
    ),
    "duplicate header": (as_csv(with_column("PD", [1, 1, 1])), [(1, "pd")], {"columns": {"pd": "pd (1)"}}),
    "duplicate header, ignored": (as_csv(with_column("PD", [1, 1, 1])), [(1, "pd")], {"ignore": ["pd (2)"]}),
    "no header": (saved(as_workbook(with_column(None, [1, 2, 3]))), [(1, "column 5")], {"ignore": ["column 5"]}),
    "total": (PLAIN + "Total,400,,\n", [(5, None)], {"totals": "drop"}),
    "total with averages": (PLAIN + "Grand total,400,0.019,0.5\n", [(5, None)], {"totals": "drop"}),
    "short total": (PLAIN + "\nTOTAL:,400\n", [(6, None)], {"totals": "drop"}),
    "total without a label": (PLAIN + ",400,,\n", [(5, None)], {"totals": "drop"}),
    "total on top": (as_csv([HEADER, ["Total", 400, 0.02, 0.5], *LOANS]), [(2, None)], {"totals": "drop"}),
    "subtotals": (
        as_csv([HEADER, *LOANS[:2], ["North total", 350, 0.02, 0.5], LOANS[2], ["South total", 50, None, None]]),
        [(4, None), (6, None)],
        {"totals": "drop"},
    ),
    "total as a formula": (
        saved(as_workbook([HEADER, *LOANS, ["Total", "=SUM(B2:B4)"]])),
        [(5, None)],
        {"totals": "drop"},
    ),
    "footnote": (PLAIN + "Source: finance\n", [(5, None)], {"skip_rows": [5]}),
    "NA": (as_csv(with_column("r2", ["NA", None, None])), [(2, "r2")], {"missing": ["NA"]}),
    "error in CSV": (as_csv(with_column("sector", [None, "#N/A", None])), [(3, "sector")], {"missing": ["#N/A"]}),
    "error in xlsx": (
        saved(as_workbook(with_column("r2", [None, None, "#DIV/0!"]))),
        [(4, "r2")],
        {"missing": ["#DIV/0!"]},
    ),
    "several sheets": (two_sheets(), ["/sheet"], {"sheet": "loans"}),
    "several sheets, by number": (two_sheets(), ["/sheet"], {"sheet": "2"}),
    "merged cells": (merged(), [(2, "r2")], {"ignore": ["r2"]}),
    "a list in Parquet": (as_parquet(NESTED), [(1, "flows")], {"ignore": ["flows"]}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_message_names_the_option_that_settles_it(case):
    content, faulty, option = CASES[case]
    error = refused(content)
    assert places(error) == faulty
    assert f"`{next(iter(option))}`" in error.detail
    assert read(content, **option).sha256 == read(PLAIN).sha256


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [('ead,pd,lgd\n"1,250",1%,45%\n', 1250, 1.25), ("ead;pd;lgd\n1.250;1%;1\n", 1.25, 1250)],
)
def test_a_mark_with_no_other_clue(text, with_point, with_comma):
    error = refused(text)
    assert places(error) == [(2, "ead")]
    assert "ambiguous" in error.detail
    assert "`decimal`" in error.detail
    assert (read(text, decimal=".").ead[0], read(text, decimal=",").ead[0]) == (with_point, with_comma)


def test_a_clue_far_down_the_file_counts():
    assert read("ead;pd;lgd\n" + "1.250;1%;1\n" * 2500 + "1;0,5%;1\n").ead[0] == 1250


def test_a_file_has_one_decimal_mark():
    error = refused("ead;pd;lgd\n10,5;0,01;0,4\n10.5;0,01;0,4\n")
    assert (places(error), "`decimal`" in error.detail) == ([(3, "ead")], True)


@pytest.mark.parametrize(
    "text", ["1,2,3", "12,34.5", "1 2", "--5", "(5", "-(5)", "5k", "5 of 7", "100 MIO", "5%", "0x10", "1_0", "-"]
)
def test_what_is_not_an_amount_is_not_guessed_at(text):
    assert places(refused(as_csv([HEADER, *LOANS, ["D", text, 0.01, 0.5]]))) == [(5, "ead")]


def test_currency_signs_must_agree_and_stand_on_amounts():
    assert places(refused("ead,pd,lgd\n$5,0.1,1\n€5,0.1,1\n5,0.1,$1\n")) == [(3, "ead"), (4, "lgd")]


def test_a_percent_header_is_believed_where_the_numbers_bear_it_out():
    assert read(PERCENT.replace("pd", "PD %")).sha256 == read(PLAIN).sha256


def test_doubtful_units_are_warned_of():
    mixed = "ead,pd,lgd\n1,1.25%,1\n1,0.5,1\n"
    high = "ead,pd,lgd\n" + "1,0.5,1\n1,0.9,1\n" * 15
    assert (codes(read(mixed)), codes(read(high))) == (["mixed_percent"], ["possible_percent"])
    assert read(mixed, percent=["pd"]).pd.tolist() == [0.0125, 0.005]
    assert codes(read(mixed, fractions=["pd"])) == codes(read(high, fractions=["pd"])) == []


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + "Total,70,0.01,0.5\n",
        PLAIN + "D,400,0.01,0.5\n",
        PLAIN + "D,400,0.01,\n",
        "id,ead,pd,lgd,guarantor\nA,1,0.1,1,G\nB,2,0.1,1,G\nG,3,0.1,1,\n",
        "ead,pd,lgd,product\n5,0.1,1,loan\n5,0.1,1,total return swap\n",
    ],
)
def test_a_position_is_not_taken_for_a_total(text):
    assert len(read(text, defaults={"lgd": 1})) == text.count("\n") - 1


def test_defaults_do_not_hide_a_total():
    text = "grade,balance\nA,10.5\nB,20\n,30.5\n"
    options = {"columns": {"ead": "balance"}, "defaults": {"pd": 0.1, "lgd": 1}}
    assert places(refused(text, **options)) == [(4, None)]
    assert read(text, totals="keep", **options).exposure == 61
    assert "totals_dropped" in codes(read(text, totals="drop", **options))


def test_a_formula_without_its_value_is_not_read_as_empty_or_zero():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as workbook:
        sheet = workbook.add_worksheet()
        for place, row in enumerate(rows := with_column("r2", [0.1, "=0.1*2", 0.1])):
            sheet.write_row(place, 0, row)
    for content in (file.getvalue(), saved(as_workbook(rows))):
        error = refused(content)
        assert (places(error), "formula" in error.detail) == ([(3, "r2")], True)


def test_hidden_rows_are_read_with_a_warning():
    workbook = as_workbook([HEADER, *LOANS])
    workbook.active.row_dimensions[3].hidden = True
    book = read(saved(workbook))
    assert (len(book), codes(book)) == (3, ["hidden_rows"])


def test_rows_of_another_width_are_listed_with_the_other_faults():
    error = refused(PLAIN + "D,1,250,0.01,0.5\nE,x,0.01,0.5\nF,5,0.0")
    assert places(error) == [(5, None), (6, "ead"), (7, None)]
    assert len(refused(PLAIN + "D,1\n" * 500).faults) == 100


def test_a_stray_quotation_mark_loses_no_rows():
    error = refused('ead,pd,lgd,name\n1,0.1,1,"Acme\n2,0.1,1,Beta\n3,0.1,1,Gamma\n')
    assert (places(error), "quotation mark" in error.detail) == ([(2, None)], True)


@pytest.mark.parametrize("header", ["lgd_std", "LGD vol", "guarantour", "maturty", "obligour", "rho", "cuont", "w-oil"])
def test_a_likely_misspelling_is_a_tag_and_a_warning(header):
    book = read(as_csv(with_column(header, [0.1] * 3)))
    assert (codes(book), list(book.tags)) == (["possible_misspelling"], [header.lower()])


@pytest.mark.parametrize("header", ["country", "county", "account", "sector", "region", "size", "name", "balance"])
def test_an_ordinary_tag_gets_no_warning(header):
    assert codes(read(as_csv(with_column(header, ["x"] * 3)))) == []


def test_a_synonym_is_a_tag_beside_the_column_itself_and_two_are_ambiguous():
    assert list(read(as_csv(with_column("exposure", [1, 2, 3]))).tags) == ["exposure"]
    assert "`columns`" in refused("exposure,exposure at default,pd,lgd\n1,2,0.1,1\n").detail
