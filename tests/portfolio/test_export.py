"""Contribution tables, stored and written as files."""

import csv
import io

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tailcap import export
from tailcap.errors import InputError
from tailcap.export import write_table
from tailcap.measures.contribution_tables import ContributionTables

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", "\tx", "\rx"]
TEXTS = ["007", 'a,"b"\nc', "x;=1", "é", "https://example.com", "<r>a & b</r>", "{=A1}"]
TABLE = pa.table({"key": [*FORMULAS, *TEXTS, None], "es": [-1 / 3, 1e15 + 0.125, *[2.0] * 12]})


def test_csv_defuses_formulas_and_keeps_every_digit():
    text = write_table(TABLE, "csv").decode()
    rows = list(csv.DictReader(io.StringIO(text, newline="")))
    assert text.startswith("key,es\n")
    assert [row["key"] for row in rows] == [*(f"'{formula}" for formula in FORMULAS), *TEXTS, ""]
    assert [float(row["es"]) for row in rows] == TABLE["es"].to_pylist()


def test_xlsx_holds_text_as_text_and_numbers_as_numbers():
    table = TABLE.filter([key != "\rx" for key in TABLE["key"].to_pylist()])  # openpyxl does not unescape a return
    rows = list(openpyxl.load_workbook(io.BytesIO(write_table(table, "xlsx"))).active.iter_rows(min_row=2))
    assert [key.value for key, _ in rows] == table["key"].to_pylist()
    assert {(key.data_type, key.hyperlink) for key, _ in rows[:-1]} == {("s", None)}
    assert [es.value for _, es in rows] == pytest.approx(table["es"].to_pylist(), rel=1e-15)


def test_a_long_table_goes_on_in_further_sheets(monkeypatch):
    monkeypatch.setattr(export, "_SHEET_ROWS", 2)
    workbook = openpyxl.load_workbook(io.BytesIO(write_table(pa.table({"n": [1, 2, 3]}), "xlsx")))
    assert [[row[0] for row in sheet.values] for sheet in workbook] == [["n", 1, 2], ["n", 3]]


def test_parquet_is_the_table():
    assert pq.read_table(io.BytesIO(write_table(TABLE, "parquet"))).equals(TABLE)


def contributions(*es):
    return pa.table(
        {
            "key": list("abcd")[: len(es)],
            "es": es,
            "expected_loss": [0.5] * len(es),
            "economic_capital": [0.25] * len(es),
        }
    )


@pytest.mark.parametrize("stored", [False, True])
def test_contribution_tables_are_found_and_sorted(stored):
    high, low = contributions(1.0, -5.0, 3.0, 1.0), contributions(2.0, 1.0)
    tables = ContributionTables({("position", 0.999): high, ("position", 0.99): low, ("sector", 0.999): low})
    tables = ContributionTables.from_bytes(tables.to_bytes()) if stored else tables
    assert (tables.groupings, tables.confidence) == (["position", "sector"], [0.99, 0.999])
    assert tables.table()["key"].to_pylist() == ["c", "a", "d", "b"]
    assert tables.table("ID", 0.99).select(low.column_names).equals(low)
    assert tables.table(" Sector").select(low.column_names).equals(low)
    with pytest.raises(InputError, match="position, sector"):
        tables.table("region")
    with pytest.raises(InputError, match=r"0\.99, 0\.999"):
        tables.table(confidence=0.9999)


def test_a_table_under_two_groupings_is_stored_once():
    table = pa.table(dict.fromkeys(("es", "expected_loss", "economic_capital"), tuple(1 / n for n in range(1, 2000))))
    once = ContributionTables({("position", 0.99): table}).to_bytes()
    twice = ContributionTables({("position", 0.99): table, ("obligor", 0.99): table}).to_bytes()
    assert len(twice) < len(once) + 100
    assert ContributionTables.from_bytes(twice).table("obligor").select(table.column_names).equals(table)


def test_allocated_capital_shares_the_books_capital_by_es_less_expected_loss():
    table = ContributionTables({("position", 0.99): contributions(3.5, 1.5, -0.5, 0.5)}).table()
    assert table.column_names[-1] == "allocated_capital"
    assert table["allocated_capital"].to_pylist() == pytest.approx([1, 1 / 3, 0, -1 / 3])
    riskless = ContributionTables({("position", 0.99): contributions(0.5, 0.5)}).table()
    assert riskless["allocated_capital"].to_pylist() == [0, 0]
