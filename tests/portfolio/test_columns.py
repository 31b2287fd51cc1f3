"""Tables that are no book are read with the same options and faults."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest

from tailcap.errors import InputError
from tailcap.portfolio import ReadOptions, columns_from_records, read_columns
from tests.portfolio.files import as_parquet, as_workbook, places, saved

ROWS = [["Day", "Banks", "Oil"], [date(2026, 1, 31), 0.015, 1200], [date(2026, 2, 28), None, 7]]


@pytest.mark.parametrize(
    "content",
    [
        b"Returns\nDay;Banks;Oil\n31.01.2026;1,5%;1.200\n28.02.2026;;7\n",
        saved(as_workbook(ROWS)),
        as_parquet(pa.table(list(map(list, zip(*ROWS[1:], strict=True))), ROWS[0])),
    ],
    ids=["csv", "xlsx", "parquet"],
)
def test_each_format_gives_the_same_columns(content):
    table = read_columns(content)
    assert (table.names, table.dates("day")) == (ROWS[0], [ROWS[1][0], ROWS[2][0]])
    np.testing.assert_array_equal(table.numbers("Banks", required=False), [0.015, np.nan])
    assert table.numbers("oil", whole=True).tolist() == [1200, 7]
    table.raise_faults()


def test_options_apply():
    options = ReadOptions(
        columns={"rate": "Quote"}, percent=["rate"], where={"set": "a"}, ignore=["set"], missing=["NA"]
    )
    table = read_columns(b"set,Quote\na,2\nb,3\na,NA\n", ["rate"], options)
    assert (table.names, table.rows.tolist()) == (["rate"], [2, 4])
    np.testing.assert_array_equal(table.numbers("rate", required=False), [0.02, np.nan])


def test_all_faults_come_in_one_answer():
    table = read_columns(b"period,count\n1,x\n,2.5\n3,-1\n4,9\n", ["period", "count"])
    table.text("period")
    table.refuse(table.numbers("count", low=0, whole=True) > 5, "count", "is too many")
    with pytest.raises(InputError, match="The rows have 5 faults") as caught:
        table.raise_faults()
    assert places(caught.value) == [(2, "count"), (3, "period"), (3, "count"), (4, "count"), (5, "count")]


def test_columns_that_are_missing_or_repeated():
    with pytest.raises(InputError, match="no column count") as caught:
        columns_from_records([{"period": 1}], ["period", "count"])
    assert places(caught.value) == ["/rows/0/count"]
    with pytest.raises(InputError, match="duplicate header"):
        read_columns(b"day,oil,Oil\n1,2,3\n")
