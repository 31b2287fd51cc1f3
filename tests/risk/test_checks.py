"""Requests that do not suit their book are refused at once, with the place named."""

import subprocess
import sys

import numpy as np
import pytest

from reference.papers import GRUNDKE
from tailcap import InputError, Request
from tailcap.checks import check_request
from tailcap.inputs.factors import nearest_correlation
from tests.risk.helpers import book, codes, result

LOAN = {"id": "x", "ead": 1, "lgd": 0.5, "pd": 0.01, "r2": 0.2, "w_A": 1}
BOND = {"id": "x", "ead": 1, "lgd": 0.5, "rating": "Aa", "maturity": 3, "w_rate": 0.3}
CALL = BOND | {"instrument": "bond_call", "expiry": 2, "strike": 0.9}
POISSON = {"type": "creditrisk_plus", "variances": {"A": 1}}
INDEFINITE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
SHORT_ROW = [*GRUNDKE["transitions"][:2], [0, 0, 0.96, 0, 0, 0, 0, 0], *GRUNDKE["transitions"][3:]]


def factors(correlation, **more):
    return {"factors": {"names": list("ABC")[: len(correlation)], "correlation": correlation, **more}}


@pytest.mark.parametrize(
    ("rows", "request_", "place", "words"),
    [
        ([LOAN], {"model": factors(INDEFINITE)}, "/model/factors/correlation", "smallest eigenvalue is -0.8"),
        ([LOAN], {"model": factors([[1, 0.3], [0.5, 1]])}, "/model/factors/correlation/0/1", "not symmetric"),
        ([LOAN], {"model": factors([[1, 0], [0, 0.9]])}, "/model/factors/correlation/1/1", "diagonal"),
        ([LOAN], {"model": factors([[1, 0], [0]])}, "/model/factors/correlation/1", "1 entries"),
        ([LOAN], {"model": {"factors": {"names": ["A", " a"]}}}, "/model/factors/names", "twice"),
        ([LOAN | {"w_Z": 1}], {"model": factors([[1]])}, "w_Z", "no such factor"),
        ([LOAN | {"region": "Z"}], {"model": factors([[1]]) | {"factor_columns": {"region": 1}}}, "region", "no such"),
        ([LOAN], {"model": {"factor_columns": {"a/b": 1}}}, "/model/factor_columns/a~1b", "no column"),
        ([LOAN | {"pd": None, "rating": "ZZ"}], {"model": {"pd_by_rating": {"A": 0.1}}}, "rating", "pd_by_rating"),
        ([LOAN, LOAN | {"id": "y", "w_A": 0}], {}, "r2", "no factor weight"),
        ([LOAN | {"r2": None, "w_A": 1.1}], {}, "weights", "exceeds 1"),
        (
            [LOAN | {"obligor": "o", "region": "EU"}, LOAN | {"id": "y", "obligor": "o", "region": "US"}],
            {"model": {"factor_columns": {"region": 1}}},
            "region",
            "another factor",
        ),
        ([LOAN], {"method": "analytic"}, "/method/name", "these do: auto, plain, line"),
        ([LOAN], {"method": {"name": "mean_shift", "mu": {"B": -1}}}, "/method/mu/B", "unknown factor"),
        ([LOAN], {"method": {"name": "mean_shift", "components": 2}}, "/method/components", "only 1"),
        ([LOAN | {"ead": -1}], {"model": POISSON}, "ead", "shorts"),
        ([LOAN | {"guarantor": "y"}, LOAN | {"id": "y"}], {"model": POISSON}, "guarantor", "guarantors"),
        ([LOAN | {"w_A": 1.2}], {"model": POISSON}, "weights", "at most 1"),
        ([LOAN | {"w_B": 0.1}], {"model": POISSON}, "w_B", "no such factor"),
        ([LOAN], {"model": POISSON, "method": "line"}, "/method/name", "auto, analytic, plain, two_step"),
        ([BOND], {"model": GRUNDKE | {"transitions": SHORT_ROW}}, "/model/transitions/2", "A sums to 0.96"),
        ([BOND], {"model": GRUNDKE | {"spreads": {"Aaa": 0.01}}}, "/model/spreads", "no entry for Aa"),
        ([BOND], {"model": GRUNDKE | {"rates": None}}, "/model", "either spreads with rates, or curves"),
        ([BOND], {"model": GRUNDKE | factors([[1]])}, "/model/rates/factor", "unknown factor 'rate'"),
        ([BOND | {"rating": "AAA+"}], {"model": GRUNDKE}, "rating", "unknown rating"),
        ([BOND | {"maturity": None}], {"model": GRUNDKE}, "maturity", "needs a maturity"),
        ([CALL | {"expiry": 0.5}], {"model": GRUNDKE}, "expiry", "before the horizon"),
        ([LOAN], {"changes": {"remove": ["nobody"]}}, "/changes/remove/0", "no position 'nobody'"),
        (
            [LOAN | {"guarantor": "y"}, LOAN | {"id": "y"}],
            {"changes": {"remove": ["y"]}},
            "/changes/remove",
            "still guarantees",
        ),
        (
            [LOAN],
            {"changes": {"add": [{"ead": 1, "lgd": 1, "pd": 0.1, "r2": 0.1}]}},
            "/changes/add/0/r2",
            "no factor weight",
        ),
        ([LOAN], {"changes": {"shocks": [{"where": {"id": "X"}}]}}, "/changes/shocks/0/where", "no position matches"),
        ([LOAN], {"changes": {"shocks": [{"ead_factor": 1e6}] * 4}}, "/changes/shocks/3/ead_factor", "past 1e+18"),
        ([LOAN], {"changes": {"factors": {"B": -2}}}, "/changes/factors/B", "unknown factor"),
        (
            [LOAN],
            {"model": factors([[1, 1], [1, 1]]), "changes": {"factors": {"A": -2, "B": 1}}},
            "/changes/factors",
            "contradict",
        ),
    ],
)
def test_refusals_name_the_place_and_the_cause(rows, request_, place, words):
    with pytest.raises(InputError) as refusal:
        check_request(book(rows), Request.model_validate(request_))
    fault = refusal.value.faults[0]
    assert place in (fault.pointer, fault.column)
    assert words in fault.detail


@pytest.mark.parametrize("correlation", [[[1, 1], [1, 1]], [[1, 0.3333], [0.3334, 1]]], ids=["singular", "rounded"])
def test_matrices_that_are_valid_but_awkward_are_accepted(correlation):
    assert result([LOAN], model=factors(correlation)).levels[0].var.value == 0.5


def test_the_nearest_valid_matrix_is_used_on_request():
    assert "correlation_repaired" in codes(result([LOAN], model=factors(INDEFINITE, nearest=True)))


def test_the_nearest_correlation_matrix_is_highams():
    nearest = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert nearest[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)


@pytest.mark.parametrize(("row", "model"), [(LOAN | {"lgd_sd": 0.1}, POISSON), (CALL | {"pd": 0.01}, {})])
def test_a_column_that_the_model_does_not_use_warns(row, model):
    assert "unused_column" in codes(result([row], model=model))


def test_checking_loads_no_numba():
    subprocess.run([sys.executable, "-c", "import sys, tailcap.checks; assert 'numba' not in sys.modules"], check=True)


def test_every_cached_kernel_runs_without_loading_numbas_compiler():
    program = "import sys, tailcap.engine; tailcap.engine.warm_up(); assert 'numba.np.linalg' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("fields", [{"seed": True}, {"changes": {"add": [LOAN | {"ead": True}]}}])
def test_true_is_not_taken_for_one(fields):
    with pytest.raises(ValueError, match="true and false"):
        Request.model_validate(fields)


def test_a_result_without_changes_has_no_base_or_change():
    assert not {"base", "change"} & result([LOAN]).model_dump().keys()
