"""Quotes under every mix of parents, guarantees and moving LGDs, against brute force; and of many names."""

import pytest

from tests.risk.helpers import agrees, outcome, result
from tests.risk.tied import CASES
from tests.risk.tied_quotes import assert_quote, deals_of


@pytest.mark.parametrize(("case", "deal"), [(case, deal) for case in CASES for deal in deals_of(case)])
def test_a_quote_is_the_change_that_brute_force_gives(case, deal):
    assert_quote(case, deal)


_LOAN = {"ead": 1, "pd": 0.02, "lgd": 0.45, "r2": 0.2}
_POOL = _LOAN | {"ead": 200, "count": 100}
_ALIKE = [_LOAN | {"id": f"n{n}", "ead": 1 + n % 7 * 0.3, "parent": "n399" if n < 5 else None} for n in range(400)]


@pytest.mark.parametrize(
    "deal",
    [
        [_LOAN | {"obligor": f"n{100 + n}", "ead": 0.5} for n in range(100)],
        [_LOAN | {"parent": f"n{100 + n}", "ead": 0.3} for n in range(100)],
        [_POOL | {"obligor": "pool", "ead": 50}],
    ],
    ids=["more for each", "a child of each", "more for a pool"],
)
def test_dividing_out_a_hundred_like_names_stays_accurate(deal):
    rows, model = [*_ALIKE, _POOL | {"id": "pool"}], {"contagion": {"parent_column": "parent", "probability": 0.3}}
    es = result(rows, model=model, changes={"add": deal}).change.levels[0].es
    quote = outcome(rows, model=model, quotes=True).quote(deal)
    assert agrees(quote.es, es.value, es.high - es.low) and quote.es.std_error < 0.001 * es.value
