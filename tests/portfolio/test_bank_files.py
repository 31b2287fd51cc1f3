"""Extracts as banks and publishers make them: no header, parts to leave out, dates, recoveries and totals."""

import io
import uuid
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pydantic import ValidationError

from tailcap.documents import parse_json
from tailcap.errors import Fault, InputError
from tailcap.portfolio import Limits, ReadOptions
from tests.portfolio.files import as_csv, as_parquet, as_workbook, codes, places, read, refused, saved, texts

TERMS = {"pd": 0.01, "lgd": 0.5}
NUMBERED = "ead\n" + "".join(f"{row}\n" for row in range(2, 12))
LENDERS = 'bank,year,ead\nAlder,2025,1\n"Birch, plc",2026,2\nALDER,2026.0,4\nCedar,2026,8\n'


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("A,1200.5\nB,7\n", {}),
        ("A;1.200,5\nB;7,0\n", {}),
        ("Report\nA|1200.5\nB|7\n", {"skip_rows": [1]}),
        (' A   1200.5 \r\n"B"\t 7\r\n', {"separator": "space"}),
        (saved(as_workbook([["A", 1200.5], ["B", 7]])), {}),
    ],
    ids=range(5),
)
def test_a_file_with_no_header(content, options):
    book = read(content, header_row=0, columns={"id": "column 1", "ead": "column 2"}, defaults=TERMS, **options)
    assert (book.ids.to_pylist(), book.ead.tolist(), codes(book)) == (["A", "B"], [1200.5, 7], [])


def test_a_header_that_is_a_loan_is_pointed_out_and_years_are_not():
    assert "`header_row`" in refused("A,1200.5\nB,7\n", defaults=TERMS).detail
    assert codes(read("A,1200.5\nB,7\n", columns={"ead": "1200.5"}, defaults=TERMS)) == ["header_like_a_position"]
    assert codes(read("name,2025,2026\nB,7,8\n", columns={"ead": "2026"}, defaults=TERMS)) == []


def test_blanks_part_cells_only_when_asked():
    text = 'name  ead\n"Alder  Mills"   5\n'
    assert "`separator`" in refused(text, defaults=TERMS).detail
    assert texts(read(text, defaults=TERMS, separator="space").tags["name"]) == ["Alder  Mills"]


@pytest.mark.parametrize(
    ("skipped", "left"),
    [("4-", [2, 3]), ("2-9", [10, 11]), ("3-10,5-6", [2, 11]), ([2, "3", "5 - 11"], [4]), ("9-,2,4-99999", [3])],
)
def test_ranges_of_rows(skipped, left):
    assert read(NUMBERED, skip_rows=skipped, defaults=TERMS).ead.tolist() == left


@pytest.mark.parametrize("skipped", ["0", "9-3", "-4", "a-b", "1-2-3", [True], [1.5]])
def test_what_is_no_range(skipped):
    with pytest.raises(ValidationError, match="20-312"):
        ReadOptions(skip_rows=skipped)


def test_a_skipped_range_may_hold_anything():
    second_table = 'id,ead,pd,lgd\nX,"open,1,1\n1,2\n'
    assert len(read(NUMBERED + second_table, skip_rows="12-", defaults=TERMS)) == 10


@pytest.mark.parametrize(
    ("where", "exposure"),
    [
        ({"BANK": "alder"}, 5),
        ({"bank": ["Alder", "Cedar"], "year": 2026}, 12),
        ("bank=Birch, plc", 2),
        ("bank=Alder,Cedar", 13),
        (["lender=Alder", "lender=Cedar", "ead=8"], 8),
        ('{"year": "2025"}', 1),
    ],
)
def test_where(where, exposure):
    assert read(LENDERS, where=where, columns={"lender": "bank"}, defaults=TERMS).exposure == exposure


def test_where_is_never_ignored():
    assert "'Cedar'" in refused(LENDERS, where={"bank": "Elm"}, defaults=TERMS).detail
    assert places(refused(LENDERS, where={"desk": "A"}, defaults=TERMS)) == ["/where/desk"]
    assert codes(read(LENDERS, where={"bank": ["Cedar", "Elm"]}, defaults=TERMS)) == ["where_unmatched"]


def test_only_the_rows_that_are_kept_count_and_are_checked():
    table = pa.table({"bank": ["A"] + ["B"] * 1500, "ead": ["1"] + ["x"] * 1500})
    for content in (as_parquet(table), as_csv([["bank", "ead"], *map(dict.values, table.to_pylist())])):
        assert len(read(content, Limits(max_positions=1), where={"bank": "A"}, ignore=["bank"], defaults=TERMS)) == 1


def maturities(*cells, **options):
    rows = [["ead", "maturity"], *([1, cell] for cell in cells)]
    return read(as_csv(rows, ";"), defaults=TERMS, **{"as_of": date(2026, 3, 4)} | options)


@pytest.mark.parametrize(
    "text",
    ["2030-03-04", "2030/3/4", "20300304", "04.03.2030", "4-Mar-30", "04MAR2030", "March 4, 2030", "4. März 2030",
     "2030-03-04T00:00:00Z", "2030-03-04 17:30:00.000"],
)  # fmt: skip
def test_a_date_becomes_years(text):
    book = maturities(text, 2, None)
    np.testing.assert_array_equal(book.maturity, [4, 2, np.nan])
    assert codes(book) == []


def test_day_and_month_are_settled_by_the_column_or_the_caller():
    assert maturities("04/03/2030", "31/12/2030").maturity[0] == maturities("3/4/30", "12/31/30").maturity[0] == 4
    assert maturities("03/04/2030", date_order="mdy").maturity[0] == 4
    for cells in (["03/04/2030"], ["31/12/2030", "12/31/2030"]):
        with pytest.raises(InputError, match="`date_order`"):
            maturities(*cells)


def test_dates_outside_the_range_and_without_a_day_to_count_from():
    book = maturities("2020-01-01", "9999-12-31")
    assert (book.maturity.tolist(), codes(book)) == ([0, 200], ["past_date", "far_date"])
    book = maturities("03/04/2030", 3, as_of=None)
    assert (np.isnan(book.maturity).tolist(), codes(book)) == ([True, False], ["dates_not_read"])
    call = "ead,instrument,strike,maturity,expiry\n1,bond_call,1,5,2030-03-04\n"
    assert "`as_of`" in refused(call, defaults=TERMS).detail
    assert "365.25" in refused("ead,maturity\n1,1825\n", defaults=TERMS).detail


def test_a_workbooks_dates():
    content = saved(as_workbook([["ead", "maturity"], [1, datetime(2030, 3, 4)], [1, 2.5]]))
    assert read(content, as_of="2026-03-04", defaults=TERMS).maturity.tolist() == [4, 2.5]


def test_recovery_stands_in_only_for_a_missing_lgd():
    text, named = "ead,pd,RR\n1,0.1,70\n1,0.1,\n", {"columns": {"recovery": "RR"}}
    book = read(text, percent=["recovery"], defaults={"recovery": 0.25}, **named)
    assert book.sha256 == read("ead,pd,lgd\n1,0.1,0.3\n1,0.1,0.75\n").sha256
    book = read(text, defaults={"lgd": 0.4}, **named)
    assert (book.lgd.tolist(), list(book.tags), codes(book)) == ([0.4, 0.4], ["recovery"], ["column_not_read"])
    assert '{"recovery": "recovery"}' in refused("ead,pd,recovery\n1,0.1,0.3\n").detail


@pytest.mark.parametrize(
    ("header", "warned"),
    [("Recovery %", True), ("rec_rate", True), ("RR", True), ("1 - recovery", False), ("Unrecovered", False),
     ("Current", False)],
)  # fmt: skip
def test_a_name_that_says_recovery(header, warned):
    book = read(f"ead,pd,{header}\n1,0.1,30%\n", columns={"lgd": header})
    assert codes(book) == ["recovery_as_lgd"] * warned


@pytest.mark.parametrize(
    ("rows", "exposure"),
    [
        ("F,N,60/F,S,35/F,Total,100/H,N,40/H,S,7/H,Total,50", 142),
        ("F,All,300/H,All,90/F,N,60/H,N,40/F,S,35/H,S,7", 142),
        ("F,N,60/F,S,35/Firms (total),X,96/H,N,400/H,S,700", 1195),
        ("F,N,60/F,S,35/H,N,40/Total exposures,X,400", 135),
    ],
)
def test_totals_that_are_not_sums(rows, exposure):
    text = "class,country,ead\n" + rows.replace("/", "\n")
    assert codes(read(text, defaults=TERMS)) == ["possible_totals"]
    assert read(text, defaults=TERMS, totals="drop").exposure == exposure
    assert codes(read(text, defaults=TERMS, totals="keep")) == []


@pytest.mark.parametrize(
    "rows", ["A,5/B,7/Total SA,900", "A,50/B,70/Total,9/C,4", "A,5/B,7/Allianz,13", "A,5/B,7/All others,13"]
)
def test_a_borrower_is_not_dropped_as_a_total(rows):
    book = read("name,ead\n" + rows.replace("/", "\n"), defaults=TERMS, totals="drop")
    assert (len(book), codes(book)) == (rows.count("/") + 1, [])


@pytest.mark.parametrize("share", [0.02, 0.3, 0.9])
def test_a_label_that_many_loans_have_is_no_total(share):
    rng = np.random.default_rng(1)
    rows = [["All" if rng.random() < share else "North", rng.lognormal()] for _ in range(2000)]
    assert codes(read(as_csv([["region", "ead"], *rows]), defaults=TERMS)) == []


@pytest.mark.parametrize(
    "footer",
    [
        "Source: finance\nNot audited\n",
        "Source,,\nNot audited,,\n",
        "\nAs of,June,\n",
        '"One, two, three\nfour, five, six",,\n',
    ],
)
def test_a_footer_is_one_cause_with_its_cure(footer):
    text = "name,ead,desk\nA,1,X\nB,2,X\n" + footer
    assert refused(text, defaults=TERMS).detail.count("`skip_rows` 4-") == 1
    assert read(text, defaults=TERMS, skip_rows="4-").exposure == 3


def test_merged_labels_are_filled_down_and_merged_amounts_are_not():
    workbook = as_workbook([["obligor", "ead", "desk"], ["A", 1, "N"], [None, 2], ["B", 4, "S"], ["C", 8]])
    for cells in ("A2:A3", "C2:C3", "C4:C6"):
        workbook.active.merge_cells(cells)
    book = read(saved(workbook), defaults=TERMS)
    assert (texts(book.obligor), texts(book.tags["desk"])) == (list("AABC"), list("NNSS"))
    workbook.active.merge_cells("B4:B5")
    assert places(refused(saved(workbook), defaults=TERMS)) == [(4, "ead")]


def test_a_guarantor_column_of_countries():
    text = "ead,Guarantor\n" + "1,Northia\n1,Southia\n" * 200
    [fault] = refused(text, defaults=TERMS).faults
    assert "400 cells" in fault.detail and '{"backer": "Guarantor"}' in fault.detail
    assert len(read(text, defaults=TERMS, columns={"backer": "Guarantor"})) == 400


def test_each_cause_is_said_once_with_its_count():
    error = refused("ead,pd,lgd\n" + "".join(f"1,{2 + row / 100},0.5\n" for row in range(300)) + "1,0.1,x\n")
    lead, percent, text = str(error).splitlines()
    assert "301 faults" in lead and "is not a number" in text
    assert "for 2% write 0.02" in percent and "299 more rows" in percent
    assert "write 0.999" in refused("ead,pd\n1,0.1\n", defaults={"lgd": 99.9}).detail


def test_an_error_does_not_repeat_itself():
    alike = [Fault(row=row, column="pd", detail=f"{row} is too high") for row in (2, 3)]
    error = InputError("Refused: it is late", [Fault(row=1, detail="it is late"), *alike])
    assert str(error).splitlines()[1:] == ["  row 2, column pd: 2 is too high. The same in 1 more row: 3"]


def test_json_in_a_windows_code_page():
    with pytest.raises(InputError, match=r"line 2 .*cp1252.*Société.*UTF-8"):
        parse_json('{\n"Société": 1}'.encode("cp1252"))


def test_parquet_as_a_warehouse_writes_it():
    keys = [uuid.UUID(int=7), uuid.uuid5(uuid.NAMESPACE_DNS, "loan")]
    octets = pa.array([key.bytes for key in keys], pa.binary(16))
    table = {
        "ID": pa.array([Decimal(1000), Decimal(0)], pa.decimal128(38, 10)),
        "RATING": pa.array([Decimal("2.50"), Decimal(10)], pa.decimal128(38, 10)),
        "EAD": pa.array([Decimal("100.10"), Decimal("0.00000001")], pa.decimal128(38, 10)),
        "OBLIGOR": pa.ExtensionArray.from_storage(pa.uuid(), octets),
        "DEAL": pa.array([keys[0].bytes, None]),
        "ENDS": pa.array([datetime(9999, 12, 31), datetime(2030, 3, 4)], pa.timestamp("us")),
    }
    file = io.BytesIO()
    pq.write_table(pa.table(table), file, use_deprecated_int96_timestamps=True, store_schema=False)
    book = read(file.getvalue(), defaults=TERMS)
    assert (book.ids.to_pylist(), texts(book.rating), book.ead.tolist()) == (
        ["1000", "0"],
        ["2.5", "10"],
        [100.1, 1e-8],
    )
    assert (texts(book.obligor), texts(book.tags["deal"])) == (list(map(str, keys)), [str(keys[0]), None])
    assert texts(book.tags["ends"]) == ["9999-12-31", "2030-03-04"]
