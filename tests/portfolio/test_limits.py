"""Input that is too large, damaged or random gets an InputError, and nothing else."""

import json
import random
import struct

import numpy as np
import pyarrow as pa
import pytest

from tailcap.errors import InputError, TooLargeError
from tailcap.portfolio import Limits, from_blob, portfolio_from_records, position_records, to_blob
from tests.portfolio.files import BOOK, as_csv, as_parquet, as_records, as_workbook, read, refused, rezipped, saved

# Rezipped, the workbook does not depend on the time of day, so that the fuzz is the same in every run.
WORKBOOK = rezipped(saved(as_workbook()), lambda name, content: b"<a/>" if "docProps" in name else content)
FILES = {"csv": as_csv().encode(), "xlsx": WORKBOOK, "parquet": as_parquet(), "json": json.dumps(as_records()).encode()}


@pytest.mark.parametrize("kind", FILES)
def test_limits_hold_exactly(kind):
    assert len(read(FILES[kind], Limits(max_positions=4, max_factors=2, max_tags=1))) == 4
    for limit in ({"max_positions": 3}, {"max_factors": 1}, {"max_tags": 0}, {"max_bytes": 99}, {"max_cells": 40}):
        assert isinstance(refused(FILES[kind], Limits(**limit)), TooLargeError)


def test_empty_lines_do_not_unfold_into_cells_without_end():
    limits = Limits(max_cells=100_000)
    assert len(read(as_csv() + "\n" * 500, limits)) == 4
    assert isinstance(refused(as_csv() + "\n" * 5000, limits), TooLargeError)


def in_sheet(old, new):
    return rezipped(WORKBOOK, lambda name, content: content.replace(old, new) if "sheet1" in name else content)


def test_a_workbook_is_measured_unzipped_whatever_it_claims():
    bomb = in_sheet(b"</sheetData>", b" " * 3_000_000 + b"</sheetData>")
    assert len(bomb) < 20_000
    assert isinstance(refused(bomb, Limits(max_bytes=1_000_000)), TooLargeError)
    entry = bomb.rindex(b"xl/worksheets/sheet1.xml") - 46
    understated = bomb[: entry + 24] + struct.pack("<I", 500) + bomb[entry + 28 :]
    assert "damaged" in refused(understated, Limits(max_bytes=1_000_000)).detail


def test_a_far_cell_does_not_allocate_the_whole_sheet():
    far = in_sheet(b"</sheetData>", b'<row r="1048576"><c r="ALL1048576"><v>1</v></c></row></sheetData>')
    assert isinstance(refused(far), TooLargeError)
    formatted = in_sheet(b"</sheetData>", b'<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>')
    assert len(read(formatted)) == 4


def test_a_text_is_counted_as_often_as_it_is_repeated():
    rows = [["ead", "pd", "lgd", "note"], *[[1, 0.1, 1, "x" * 10_000]] * 200]
    for content in (saved(as_workbook(rows)), as_parquet(pa.Table.from_pylist(as_records(rows)))):
        assert len(content) < 50_000
        assert isinstance(refused(content, Limits(max_bytes=1_000_000)), TooLargeError)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b" \n,,\n", "empty"),
        (b"ead,pd,lgd", "no positions"),
        (b"ead,pd,lgd\n\n,,\n", "no positions"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"ead,pd,lgd\n\x81\x8d,1,1", "`encoding`"),
        (FILES["csv"].replace(b"Acme", b"Acm\xe9"), "mostly UTF-8, but line 5"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xls"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"x" * 200_000, "too long"),
        (b'{"positions": [{', "not valid JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (b'[{"ead": 1, "pd": 0.1, "lgd": 1, "ead": 2}]', "'ead' twice"),
        (b'{"loans": []}', "list of rows"),
        (WORKBOOK[:-50], "damaged"),
        (FILES["parquet"][:-50], "damaged"),
        (saved(as_workbook([])), "empty"),
        (in_sheet(b"<worksheet", b"<!DOCTYPE w><worksheet"), "document type"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_portfolio_is_named(content, words):
    assert words in refused(content).detail


ODD_CELLS = [
    None, "", " ", 0, 1, -1, 0.5, 1e308, 5e-324, 10**30, True, "nan", "1,250", "1.250,5", "5%", "€5", "(", "1e5%",
    "#N/A", "Total", "L2", "Acme", '"', "a\nb", "=1", "ead", "pd", "w_", "w_²", "count", "lgd_sd", "instrument",
    "bond_call", "guarantor_lgd", "currency", "position", "PD (%)", "pd (1)", "column 3", "exposure", "é\u200b",
]  # fmt: skip
ODD_OPTIONS = [
    {}, {}, {}, {"decimal": ","}, {"percent": ["pd"]}, {"totals": "drop"}, {"header_row": 2}, {"missing": ["0", "1"]},
    {"skip_rows": [2, 3]}, {"columns": {"obligor": "sector"}}, {"defaults": {"lgd": 0.5, "guarantor": "Acme"}},
    {"defaults": {"count": 2.5, "rating": " "}}, {"ignore": ["id"]}, {"separator": ";"}, {"encoding": "utf-7"},
]  # fmt: skip


def odd_rows(rng):
    rows = [list(row) for row in BOOK]
    for _ in range(rng.randint(1, 3)):
        row = rng.choice(rows)
        row[rng.randrange(len(row))] = rng.choice(ODD_CELLS)
    return rows


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        insert = rng.choice([rng.randbytes(1), rng.choice([b"", b",", b";", b'"', b"\n", b"\r", b"9", b"-"])])
        content[start : start + rng.choice([0, 1, 1, 1, 9])] = insert
    return bytes(content)


def random_file(rng):
    part = rng.choice(["sheet1", "sheet1", "Strings", "workbook", "styles"])
    return rng.choice(
        [
            lambda: as_csv(odd_rows(rng), rng.choice(",;\t")),
            lambda: saved(as_workbook(odd_rows(rng))),
            lambda: json.dumps(as_records(odd_rows(rng))),
            lambda: damaged(FILES["csv"], rng),
            lambda: damaged(rng.choice(list(FILES.values())), rng),
            lambda: rezipped(WORKBOOK, lambda name, content: damaged(content, rng) if part in name else content),
        ]
    )()


def check_random_file(seed):
    """Whether the file was a portfolio. One that is must be sound, and survive storing and listing."""
    rng = random.Random(seed)
    try:
        book = read(random_file(rng), **rng.choice(ODD_OPTIONS))
    except InputError as error:
        json.dumps([error.detail, *(fault.model_dump() for fault in error.faults)], ensure_ascii=False).encode()
        return False
    assert np.isfinite([book.ead, book.lgd, book.lgd_sd, book.guarantor_lgd]).all()
    assert (((book.pd >= 0) & (book.pd <= 1)) | (np.isnan(book.pd) & (book.rating.codes >= 0))).all()
    assert len(set(book.ids.to_pylist())) == len(book)
    records = position_records(from_blob(to_blob(book)), 0, len(book))
    assert portfolio_from_records(records).sha256 == book.sha256
    return True


def test_a_seeded_fuzz_gives_only_portfolios_and_input_errors():
    accepted = sum(map(check_random_file, range(400)))
    assert 40 < accepted < 360
