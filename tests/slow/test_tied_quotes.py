"""Quotes under every mix of parents, guarantees and moving LGDs, against brute force."""

import pytest

from tests.risk.tied import CASES
from tests.risk.tied_quotes import assert_quote, deals_of


@pytest.mark.parametrize(("case", "deal"), [(case, deal) for case in CASES for deal in deals_of(case)])
def test_a_quote_is_the_change_that_brute_force_gives(case, deal):
    assert_quote(case, deal)
