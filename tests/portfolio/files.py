"""Writes small books in each format, and reads them."""

import csv
import io
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tailcap.errors import InputError
from tailcap.portfolio import ReadOptions, read_portfolio

HEADER = ["id", "obligor", "ead", "rating", "pd", "lgd", "r2", "sector", "guarantor", "w_A", "w_B"]
ROWS = [
    ["007", "Société Générale", 1250000.5, "BBB", 0.0025, 0.45, 0.24, "Banks", None, 0.5, -0.25],
    ["L2", "Müller GmbH", 32000, "BB", 0.011, 0.4, 0.18, "Retail, food", "Société Générale", 1, 0],
    ["L3", "Müller GmbH", -1500.25, "BB", 0.011, 0.6, 0.18, "Retail, food", None, 1, 0],
    ["L4", "Acme", 1250, "B", 0.045, 0.75, 0.12, "Energy", None, 0.2, 0.9],
]
BOOK = [HEADER, *ROWS]


def as_csv(rows=BOOK, separator=",", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def as_records(rows=BOOK):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def as_workbook(rows=BOOK):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    return workbook


def saved(workbook):
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def as_parquet(table=None, **settings):
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(as_records()) if table is None else table, file, **settings)
    return file.getvalue()


def rezipped(package, edit):
    """The zip with `edit(name, content)` applied to each member."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(package)) as source, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), edit(name, source.read(name)), zipfile.ZIP_DEFLATED)
    return file.getvalue()


def read(content, limits=None, **options):
    return read_portfolio(content.encode() if isinstance(content, str) else content, ReadOptions(**options), limits)


def refused(content, limits=None, **options):
    with pytest.raises(InputError) as caught:
        read(content, limits, **options)
    return caught.value


def places(error):
    return [fault.pointer or (fault.row, fault.column) for fault in error.faults]


def codes(portfolio):
    return [warning.code for warning in portfolio.warnings]


def texts(labels):
    return [labels.names[code].as_py() if code >= 0 else None for code in labels.codes]
