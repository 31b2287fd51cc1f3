"""Deals against the books of `tied`, and the check of their quotes against brute force."""

from functools import cache

import pytest

from tests.risk.helpers import agrees, outcome
from tests.risk.tied import CASES, GROUPS, LEVEL, LOANS, law_of, truth

_NEW = {"id": "new", "ead": 4, "lgd": 0.5, "pd": 0.03, "r2": 0.3, "w_A": 1, "w_B": 0.3}
_BACKER = _NEW | {"id": "backer", "ead": 0, "pd": 0.02, "w_B": 1}


def _more(rows, name, **cells):
    """Another loan to the obligor of a row."""
    row = next(row for row in rows if row["id"] == name)
    return [{"obligor": name} | row | {"id": "more", "ead": 4} | cells]


IN_GROUPS = {
    "an unrelated name": [_NEW],
    "a new child": [_NEW | {"parent": "head", "pull": 0.6}],
    "a new pool of children": [_NEW | {"parent": "state", "pull": 0.5, "count": 2}],
    "a new group": [_BACKER, _NEW | {"parent": "backer", "pull": 0.9}],
    "more for a child": _more(GROUPS, "child"),
    "more for a parent": _more(GROUPS, "state"),
    "a hedge of a parent": _more(GROUPS, "head", ead=-4),
    "a guarantor that is a child": [_NEW | {"guarantor": "bank", "guarantor_lgd": 1}],
}
IN_LOANS = {
    "a new name": [_NEW | {"lgd_sd": 0.25}],
    "no lgd_sd": [_NEW],
    "an existing name": _more(LOANS, "a1"),
    "a pool": [_NEW | {"lgd_sd": 0.2, "count": 2}],
    "more for a guarantor": _more(LOANS, "g"),
    "more under a guarantee": _more(LOANS, "backed"),
    "a new guarantor": [_BACKER, _NEW | {"lgd_sd": 0.2, "guarantor": "backer", "guarantor_lgd": 1}],
}
_SLACK = 2e-3  # of a change, for the reference's own lattice of LGDs and its quadrature


def deals_of(case):
    return IN_GROUPS if case.startswith("groups") else IN_LOANS


@cache
def _job(case):
    rows, model = CASES[case]
    return outcome(rows, model=model, quotes=True, confidence=[LEVEL])


def assert_quote(case, name):
    (rows, model), deal = CASES[case], deals_of(case)[name]
    parents = {row.get("obligor", row["id"]): row for row in rows if row.get("parent")}
    # The reference wants the parent on every row of a child.
    spelt = [{key: parents.get(row.get("obligor"), {}).get(key) for key in ("parent", "pull")} | row for row in deal]
    quote, before, after = _job(case).quote(deal), truth(case).law, law_of(rows + spelt, model).law
    es = after.es(LEVEL) - before.es(LEVEL)
    assert quote.expected_loss.value == pytest.approx(after.mean - before.mean, rel=_SLACK)
    assert quote.es.value == pytest.approx(es, rel=0.01) and agrees(quote.es, es, _SLACK * abs(es))
    assert agrees(quote.var, after.var(LEVEL) - before.var(LEVEL), _SLACK * abs(es))
