"""Capital over time compares only like with like."""

from datetime import date

import pytest

import tailcap
from tailcap_app.report.history import Day, History

LOANS = {"pd": [0.02, 0.05], "lgd": [0.5, 0.5], "r2": [0.2, 0.2]}


def day(month, size, currency="EUR", **asked):
    request = tailcap.Request(scenarios=1000, seed=1, **asked)
    book = tailcap.portfolio_from_table(LOANS | {"ead": [size, size], "currency": [currency] * 2})
    return Day(
        date(2031, month, 1), {"request": request.model_dump(mode="json")}, tailcap.calculate(book, request).result
    )


@pytest.mark.parametrize(
    ("odd", "remark"),
    [
        ({"currency": "USD"}, "in USD"),
        ({"confidence": [0.99]}, "not run at 99.9%"),
        ({"changes": {"shocks": [{"pd_factor": 2}]}}, "a what-if"),
    ],
)
def test_a_day_that_measures_something_else_is_marked_and_not_compared(odd, remark):
    history = History("Loans", [day(1, 100), day(2, 900, **odd), day(3, 150)], 0.999)
    table = history.table()
    assert remark in table.rows[1][-1]
    assert [row[table.columns.index("Change")] for row in table.rows] == [None] * 3
    assert [column.label for column in history.chart(8).columns] == ["2031-01-01", "2031-03-01"]
    assert history.in_a_sentence().endswith("(50.0%) since 2031-01-01")


def test_a_change_of_model_is_said_with_the_move():
    history = History("Loans", [day(1, 100, model={"pools": "normal"}), day(2, 50)], 0.999)
    assert "another model" in history.table().rows[0][-1]
    assert history.in_a_sentence().endswith("since 2031-01-01, which had another model")
