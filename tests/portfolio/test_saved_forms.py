"""The same book, saved as people and programs save it, is the same portfolio."""

import csv
import datetime
import io
import json
from decimal import Decimal

import pyarrow as pa
import pytest
import xlsxwriter

from tailcap.portfolio import ReadOptions, peek_columns, portfolio_from_records, read_portfolio
from tests.portfolio.files import (
    BOOK,
    HEADER,
    ROWS,
    as_csv,
    as_parquet,
    as_records,
    as_workbook,
    codes,
    read,
    saved,
    texts,
)

CLEAN = read(as_csv())
TITLE = [["Loan book, 30 June"], ["Currency", "EUR"], []]


def respelt(spell, *columns):
    """The book with the numbers of some columns, or of all, spelt by `spell`."""

    def cell(name, value):
        return spell(value) if isinstance(value, int | float) and (name in columns or not columns) else value

    return [HEADER, *([cell(*pair) for pair in zip(HEADER, row, strict=True)] for row in ROWS)]


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def by_xlsxwriter():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as workbook:
        sheet = workbook.add_worksheet()
        workbook.add_worksheet("Empty")
        for place, row in enumerate(BOOK):
            sheet.write_row(place + 2, 1, row)
        sheet.write_formula("D5", "=16000*2", None, 32000)
    return file.getvalue()


FORMS = {
    "bom": as_csv().encode("utf-8-sig"),
    "utf-16": as_csv(separator="\t").encode("utf-16"),
    "utf-16 big-endian, unmarked": as_csv().encode("utf-16-be"),
    "utf-32": as_csv().encode("utf-32"),
    "cp1252": as_csv().encode("cp1252"),
    "windows lines": as_csv(lineterminator="\r\n"),
    "old mac lines": as_csv(lineterminator="\r"),
    "no last line end": as_csv().rstrip(),
    "all quoted": as_csv(quoting=csv.QUOTE_ALL),
    "semicolons": as_csv(separator=";"),
    "bars": as_csv(separator="|"),
    "sep line": "sep=;\r\n" + as_csv(separator=";"),
    "padded": as_csv(separator=";").replace(";", " ; "),
    "decimal commas": as_csv(respelt(lambda x: str(x).replace(".", ",")), ";"),
    "quoted decimal commas": as_csv(respelt(german)),
    "german": as_csv(respelt(german), ";"),
    "french": as_csv(respelt(lambda x: german(x).replace(".", "\u202f")), ";"),
    "thousands": as_csv(respelt("{:,}".format)),
    "swiss": as_csv(respelt(lambda x: f"{x:,}".replace(",", "'"))),
    "percent": as_csv(respelt("{:.2%}".format, "pd", "lgd", "r2")),
    "percent with exponents": as_csv(respelt(lambda x: f"{100 * x:.2e}%", "pd")),
    "accounting": as_csv(respelt(lambda x: f" $({-x:,})" if x < 0 else f" ${x:,} ", "ead")),
    "exponents": as_csv(respelt("{:.9E}".format)),
    "title": as_csv([*TITLE, *BOOK]),
    "empty rows": as_csv([[], HEADER, [], *ROWS[:2], [None] * 11, ["  "], *ROWS[2:], [None] * 3, []]),
    "empty columns": as_csv([[*row, None, None] for row in BOOK]),
    "separators after rows": as_csv([HEADER, *([*row, None] for row in ROWS)]),
    "separators after one row": as_csv([HEADER, ROWS[0], [*ROWS[1], None], *ROWS[2:]]),
    "separators after the header": as_csv([[*HEADER, None], *ROWS]),
    "pandas index": as_csv([[None, *HEADER], *([place, *row] for place, row in enumerate(ROWS))]),
    "upper case": as_csv([[f" {name.upper()} " for name in HEADER], *ROWS]),
    "columns reversed": as_csv([row[::-1] for row in BOOK]),
    "synonyms": as_csv(
        [["Loan ID", "Counterparty", "Exposure (EUR)", "Credit rating", "Probability of Default", *HEADER[5:]], *ROWS]
    ),
    "xlsx": saved(as_workbook()),
    "xlsx with a title": saved(as_workbook([*TITLE, HEADER, [], *ROWS])),
    "xlsx with numbers as text": saved(as_workbook(respelt(german, "ead"))),
    "xlsx off the corner": by_xlsxwriter(),
    "parquet": as_parquet(),
    "parquet in row groups": as_parquet(row_group_size=3),
    "parquet delta-coded": as_parquet(use_dictionary=False, column_encoding={"id": "DELTA_BYTE_ARRAY"}),
    "json": json.dumps({"positions": as_records()}),
    "json list": json.dumps(as_records(), indent=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_book(form):
    book = read(FORMS[form])
    assert book.ead.tolist() == CLEAN.ead.tolist()
    assert book.sha256 == CLEAN.sha256


def test_records_and_paths_give_the_clean_book(tmp_path):
    (tmp_path / "book.txt").write_bytes(FORMS["xlsx"])
    assert read_portfolio(tmp_path / "book.txt").sha256 == read_portfolio(f"{tmp_path}/book.txt").sha256 == CLEAN.sha256
    assert portfolio_from_records(as_records()).sha256 == CLEAN.sha256


@pytest.mark.parametrize(
    ("form", "code"),
    [
        ("cp1252", "encoding_assumed"),
        ("title", "title_skipped"),
        ("xlsx with a title", "title_skipped"),
        ("synonyms", "column_synonym"),
        ("pandas index", "column_not_read"),
    ],
)
def test_what_was_inferred_is_said(form, code):
    assert set(codes(read(FORMS[form]))) == {code}


@pytest.mark.parametrize(
    ("form", "rows"),
    [
        ("title", [5, 6, 7, 8]),
        ("sep line", [2, 3, 4, 5]),
        ("empty rows", [4, 5, 8, 9]),
        ("separators after one row", [2, 3, 4, 5]),
        ("xlsx with a title", [6, 7, 8, 9]),
        ("xlsx off the corner", [4, 5, 6, 7]),
        ("parquet", [2, 3, 4, 5]),
    ],
)
def test_rows_are_numbered_as_a_spreadsheet_shows_them(form, rows):
    assert read(FORMS[form]).rows.tolist() == rows


def test_a_cell_of_several_lines_is_one_row():
    book = read('"my\nnote",ead,pd,lgd\n"a\nb",1,0.1,1\nc,2,0.1,1\n')
    assert (book.rows.tolist(), texts(book.tags["my\nnote"])) == ([2, 3], ["a\nb", "c"])


def test_rows_keep_their_numbers_across_blocks():
    header = "ead,pd,lgd" + "".join(f",w_{place}" for place in range(400))
    lines = [f"{row},0.1,1" + ",1" * 400 + ("," if row % 7 == 0 else "") if row % 5 else " " for row in range(2, 400)]
    book = read("\n".join([header, *lines]))
    assert book.rows.tolist() == book.ead.tolist() == [row for row in range(2, 400) if row % 5]


@pytest.mark.parametrize("form", ["title", "german", "xlsx with a title", "parquet", "json", "empty columns"])
def test_peek_columns(form):
    content = FORMS[form]
    assert peek_columns(content.encode() if isinstance(content, str) else content) == HEADER


def test_peek_columns_needs_no_known_header():
    assert peek_columns(b"Kredite\nNr;Saldo;Saldo;;Note\n1;2,5;3;4;A\n") == [
        "Nr", "Saldo (1)", "Saldo (2)", "column 4", "Note",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,234,567.5", 1234567.5),
        ("12,34,567.5", 1234567.5),
        ("1,250", 1250),
        ("1 250", 1250),
        ("+5", 5),
        (".5", 0.5),
        ("\t5", 5),
        ("−5", -5),
        ("5-", -5),
        ("(5)", -5),
        ("-$5", -5),
        ("$-5", -5),
        ("($1,000.50)", -1000.5),
        ("US$ 5", 5),
        ("5 €", 5),
        ("CHF 1’000", 1000),
        ("$ -", 0),
        ("kr.5", 5),
        ("$.5", 0.5),
        ("5EUR", 5),
        ("$1.5e3", 1500),
    ],
)
def test_amounts_as_written(text, value):
    assert read(as_csv([["ead", "pd", "lgd"], [text, 0.01, 0.45]])).ead.tolist() == [value]


def test_typed_numbers_take_no_decimal_comma():
    rows = [["ead", "pd", "lgd"], ["1.250", "0,5 %", 0.5], [1.125, 0.125, 0.25]]
    book = read(saved(as_workbook(rows)), fractions=["pd"])
    assert (book.ead.tolist(), book.pd.tolist()) == ([1250, 1.125], [0.005, 0.125])


def test_typed_tags_read_as_they_do_in_csv():
    day = datetime.datetime(2024, 1, 31)
    header = ["id", "ead", "pd", "lgd", "day", "listed", "term"]
    expected = read(as_csv([header, [123456789012, 1.5, 0.1, 1, "2024-01-31", "TRUE", 36]]))
    assert read(saved(as_workbook([header, [123456789012, 1.5, 0.1, 1, day, True, 36]]))).sha256 == expected.sha256
    record = as_records([header, [123456789012, Decimal("1.50"), 0.1, 1, day, True, 36.0]])
    assert read(as_parquet(pa.Table.from_pylist(record))).sha256 == expected.sha256


def test_a_named_encoding():
    book = read("id,ead,pd,lgd\nŁódź,1,0.1,1\n".encode("cp1250"), encoding="cp1250")
    assert (book.ids.to_pylist(), book.warnings) == (["Łódź"], ())


def test_lists_may_be_given_as_text():
    options = ReadOptions(percent="pd,lgd", missing='["n,a"]', skip_rows="7,9", separator="tab")
    assert (options.percent, options.missing, options.skip_rows) == (["pd", "lgd"], ["n,a"], [7, 9])
    assert options.separator == "\t"
