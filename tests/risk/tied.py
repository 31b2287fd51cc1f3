"""Books with parents and with LGDs that follow the cycle, and their laws by brute force."""

from functools import cache

import pytest

from reference.tied_books import tied_law
from tests.risk.helpers import agrees, outcome, parts

T = {"type": "student_t", "dof": 5}
CONTAGION = {"contagion": {"parent_column": "parent", "probability": "pull"}}
FRYE_JACOBS, ON_FACTOR = {"lgd": {"type": "frye_jacobs"}}, {"lgd": {"type": "factor", "r2": 0.4}}


def _row(name, ead, lgd, pd, r2, a, b, **more):
    return {"id": name, "ead": ead, "lgd": lgd, "pd": pd, "r2": r2, "w_A": a, "w_B": b} | more


# A state with no exposure over a bank that falls with it for certain, and a pool. A head that backs its child's loan.
# The bank backs a loan of the head's other child, which defaults only with the head.
GROUPS = [
    _row("state", 0, 1, 0.004, 0.4, 1, 0),
    _row("bank", 9, 1, 0.01, 0.3, 1, 1, parent="state", pull=1),
    _row("pool", 12, 0.5, 0.03, 0.2, 0, 1, parent="state", pull=0.3, count=6),
    _row("head", 10, 0.5, 0.02, 0.3, 1, -0.5),
    _row("child", 8, 0.5, 0.04, 0.25, 0.5, 1, parent="head", pull=0.7, obligor="child"),
    _row("backed", 12, 1, 0.04, 0.25, 0.5, 1, parent="head", pull=0.7, obligor="child")
    | {"guarantor": "head", "guarantor_lgd": 0.5},
    _row("ward", 7, 1, 0.01, 0.1, 1, 0, parent="head", pull=0.9, guarantor="bank", guarantor_lgd=1),
    _row("short", -2, 1, 0.05, 0.3, 1, 0),
]
# Two loans to one obligor, a pool, a guarantee, a short, a name with an r2 of 0, and one whose LGD has no deviation.
LOANS = [
    _row("a1", 9, 0.45, 0.02, 0.3, 1, 0, obligor="a", lgd_sd=0.2),
    _row("a2", 5, 0.6, 0.02, 0.3, 1, 0, obligor="a", lgd_sd=0.15),
    _row("pool", 16, 0.4, 0.05, 0.2, 1, 1, count=8, lgd_sd=0.2),
    _row("g", 4, 0.5, 0.03, 0.4, 0.3, 1),
    _row("backed", 16, 0.5, 0.06, 0.25, 1, 0.5, lgd_sd=0.2, guarantor="g", guarantor_lgd=0.5),
    _row("alone", 4, 0.5, 0.02, 0, 0, 1, lgd_sd=0.2),
    _row("short", -3, 0.5, 0.03, 0.3, 1, 0, lgd_sd=0.2),
]
CHILDREN = [row | ({"parent": "g", "pull": 0.5} if row["id"] in ("a1", "a2", "backed") else {}) for row in LOANS]
CASES = {
    "groups": (GROUPS, CONTAGION),
    "groups_t": (GROUPS, CONTAGION | T),
    "frye_jacobs": (LOANS, FRYE_JACOBS),
    "factor": (LOANS, ON_FACTOR),
    "factor_t": (LOANS, ON_FACTOR | T),
    "factor_groups": (CHILDREN, ON_FACTOR | CONTAGION),
    "factor_groups_t": (CHILDREN, ON_FACTOR | CONTAGION | T),
}
LEVEL = 0.998
# Of a figure, for the reference's own lattice of LGDs. With fixed LGDs only its quadrature errs.
_SMOOTH_SLACK, _EXACT_SLACK = 4e-4, 1e-5


def law_of(rows, model, **options):
    return tied_law(rows, model, *((0.05, 1024) if "lgd" in model else (1, 64)), **options)


@cache
def truth(case):
    return law_of(*CASES[case])


def assert_figures(found, law):
    slack = _SMOOTH_SLACK if law.continuous else _EXACT_SLACK
    level = found.levels[0]
    for estimate, known in (
        (found.expected_loss, law.mean),
        (found.unexpected_loss, law.deviation),
        (level.var, law.var(LEVEL)),
        (level.es, law.es(LEVEL)),
    ):
        assert agrees(estimate, known, slack * abs(known)), (estimate, known)


def assert_case(case, method, precision):
    (rows, model), known = CASES[case], truth(case)
    answer = outcome(rows, model=model, method=method, confidence=[LEVEL], precision=precision, contributions=True)
    assert answer.result.run.converged
    assert method in ("auto", answer.result.run.method)
    assert_figures(answer.result, known.law)
    found, slack = parts(answer), _SMOOTH_SLACK * known.law.es(LEVEL)
    for row, es, mean in zip(rows, known.es_parts(LEVEL), known.parts.sum(axis=1), strict=True):
        own = found[row["id"]]
        assert own["expected_loss"] == pytest.approx(mean, rel=_SMOOTH_SLACK, abs=1e-9), row["id"]
        assert own["es"] == pytest.approx(es, abs=4 * own["es_std_error"] + slack), row["id"]
