"""`run.allowances` lists all of an interval that is not sampling error.

These runs take their intervals to no standard errors at all. Whatever width is left must be in the list.
"""

import numpy as np
import pytest

import tailcap
from reference.papers import homogeneous, lumpy, ten_names
from tailcap.engine.prepared import prepare
from tailcap.measures import histogram, intervals
from tailcap.sampling.schemes.exponential import exponential_shortfall
from tailcap.schema.result import Estimate
from tests.risk.helpers import book, result, sectors

POLYNOMIAL = {"loss": "polynomial", "gamma": 2, "level": 1e-4, "unit": 10}
SAFE_LOAN = {"add": [{"id": "new", "ead": 5, "pd": 1e-5, "lgd": 1, "r2": 0.04}]}
POISSON = {"type": "creditrisk_plus", "variances": {"F1": 1, "F2": 1, "F3": 1}}
GROWTH = {"shocks": [{"ead_factor": 1.001}]}


@pytest.fixture(autouse=True)
def no_sampling_error(monkeypatch):
    for module in (histogram, intervals):
        monkeypatch.setattr(module, "T_95", 1e-12)


def figures(answer):
    found = {f"shortfall risk {number + 1}": risk.capital for number, risk in enumerate(answer.shortfall_risk)}
    books = {"{} at 99.9%": answer, "{} at 99.9% in the base book": answer.base}
    for name, each in (books | {"the change in {} at 99.9%": answer.change}).items():
        if each:
            found |= {name.format("VaR"): each.levels[0].var, name.format("ES"): each.levels[0].es}
    return found


def assert_explained(estimate, amounts):
    widest = max(estimate.high - estimate.value, estimate.value - estimate.low)
    assert widest <= sum(amounts) * (1 + 1e-9) + 1e-9 * abs(estimate.value)


@pytest.mark.parametrize(
    ("rows", "asked", "causes"),
    [
        (sectors(500), {"method": "line", "changes": GROWTH}, {"lumpy_law", "smoothing"}),
        (sectors(500), {"method": "mixture", "scenarios": 2**16}, {"bin_width"}),
        (sectors(500), {"method": "plain"}, {"thin_tail", "unsampled_tail", "var_interval"}),
        (homogeneous(), {"method": "mixture", "changes": SAFE_LOAN}, {"unsampled_defaults"}),
        (ten_names(0.1) | {"ead": np.sqrt(np.arange(10))}, {"model": POISSON, "changes": GROWTH}, {"banding"}),
    ],
)
def test_what_is_left_of_each_interval_is_listed(rows, asked, causes):
    answer = result(rows, **{"scenarios": 1024, "shortfall_risk": [POLYNOMIAL]} | asked)
    listed, found = answer.run.allowances, figures(answer)
    assert {allowance.cause for allowance in listed} >= causes
    assert {allowance.figure for allowance in listed} <= set(found)
    for name, estimate in found.items():
        assert_explained(estimate, [allowance.amount for allowance in listed if allowance.figure == name])


@pytest.mark.parametrize(("beta", "cause"), [(1e-8, "higher_cumulants"), (0.01, None)])
def test_exponential_shortfall_risk_gives_its_allowances(beta, cause):
    request = tailcap.Request(shortfall_risk=[{"loss": "exponential", "beta": beta, "level": 1, "unit": 1}])
    model = prepare(book(lumpy()), request).main
    capital, allowances = exponential_shortfall(model, request.shortfall_risk[0], request, Estimate.exact(17.0))
    assert [name for name, amount in allowances.items() if amount] == [cause] * bool(cause)
    assert_explained(capital, allowances.values())


def test_an_estimate_with_next_to_no_scatter_lists_its_rounding(monkeypatch):
    """A line integrates both names out. This allowance is a least standard error, so it needs the real intervals."""
    monkeypatch.undo()
    answer = result([{"ead": ead, "pd": 1e-4, "lgd": 1, "r2": 0.1} for ead in (10, 7)], method="line")
    es, (allowance,) = answer.levels[0].es, answer.run.allowances
    assert (allowance.figure, allowance.cause) == ("ES at 99.9%", "rounding")
    assert 0.5 < allowance.amount / (es.high - es.value) <= 1
