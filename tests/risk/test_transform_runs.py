"""How a run of `transform` goes: threads, shards, stored fits, the clock and refusals."""

import numpy as np
import pytest

import tailcap
from reference.book import ids
from reference.enumeration import copula_law
from tailcap.engine import Calculation, Checkpoint
from tailcap.schema.fit import Fit
from tests.risk.helpers import agrees, book, codes, outcome, result
from tests.risk.test_repeatability import digits
from tests.risk.transform_books import OFF_LATTICE, assert_agree, many_factors, on_lattice, transformed

ROUTES = {"quadrature": on_lattice(600, ead=many_factors(600)["ead"]), "lines": many_factors(600)}


@pytest.mark.parametrize("route", ROUTES)
def test_digits_do_not_depend_on_threads(route):
    one, two = (outcome(ROUTES[route], method="transform", threads=n, contributions=True) for n in (1, 2))
    assert bool(one.result.run.scenarios) == (route == "lines")
    assert digits(one) == digits(two)


@pytest.mark.parametrize("route", ROUTES)
def test_shards_may_run_anywhere_in_any_order(route):
    request = tailcap.Request(seed=1, method="transform", precision=0.0005)

    def elsewhere():
        return Calculation(book(ROUTES[route]), request, threads=1)

    fit, blob = Fit.model_validate_json(elsewhere().fit().model_dump_json()), elsewhere().start().to_bytes()
    while shards := elsewhere().next_shards(fit, Checkpoint.from_bytes(blob)):
        tallies = [elsewhere().simulate(fit, shard) for shard in reversed(shards)][::-1]
        blob = elsewhere().merge(fit, Checkpoint.from_bytes(blob), tallies, 0.1).to_bytes()
    assert route == "quadrature" or Checkpoint.from_bytes(blob).state.shards > 1
    whole = tailcap.calculate(book(ROUTES[route]), request)
    assert digits(elsewhere().summarise(fit, Checkpoint.from_bytes(blob), 0)) == digits(whole)


@pytest.mark.parametrize(("route", "method"), [("quadrature", "transform"), ("lines", "transform"), ("lines", "plain")])
def test_the_order_of_the_rows_does_not_matter(route, method):
    order, request = np.random.default_rng(0).permutation(600), {"scenarios": 20_000} if method == "plain" else {}
    shuffled = {name: column[order] for name, column in ROUTES[route].items()}
    first, second = (result(rows, method=method, **request).levels[0] for rows in (ROUTES[route], shuffled))
    assert (first.var.value, first.es.value) == pytest.approx((second.var.value, second.es.value), rel=1e-6)


@pytest.mark.parametrize("route", ROUTES)
def test_a_stored_fit_gives_its_own_book_the_same_digits_and_serves_the_next_days(route):
    rows, first = ROUTES[route], outcome(ROUTES[route], method="transform")
    fit = Fit.model_validate_json(first.fit.model_dump_json())
    assert result(rows, fit=fit).levels == first.result.levels
    today = rows | {"ead": rows["ead"] * np.resize([1.1, 0.95], 600)}
    reused = result(today, fit=fit)
    assert (reused.run.method, codes(reused)) == ("transform", set())
    assert_agree(reused, transformed(today))


def test_a_stale_fit_warns_and_still_gives_the_right_figure():
    rows = ROUTES["lines"]
    moved = rows | {"w_F0": -rows["w_F0"], "w_F1": -rows["w_F1"]}
    reused = result(moved, fit=outcome(rows, method="transform").fit, max_scenarios=4096)
    assert "stale_fit" in codes(reused)
    assert_agree(reused, transformed(moved))


def test_a_what_if_is_sampled_if_its_stored_fit_cannot_serve():
    fit, changes = outcome(on_lattice(), method="transform").fit, {"remove": ["1"]}
    answer = result(OFF_LATTICE, fit=fit, changes=changes)
    assert (answer.run.method != "transform", "stale_fit" in codes(answer)) == (True, True)
    assert agrees(answer.change.levels[0].es, copula_law(OFF_LATTICE[1:]).es(0.999) - copula_law(OFF_LATTICE).es(0.999))


def test_a_run_cut_short_by_the_clock_says_so_and_its_interval_holds():
    answer = transformed(ROUTES["lines"], precision=1e-4, max_seconds=0.001)
    assert not answer.run.converged
    assert "not_converged" in codes(answer)
    assert_agree(answer, transformed(ROUTES["lines"]))


def test_a_refusal_names_the_cause_and_auto_takes_a_sampler():
    chain = on_lattice(10, guarantor=np.append(ids(10)[1:], ""))
    with pytest.raises(tailcap.InputError, match=r"cannot do this, because .*guarantors.* These can: .*mixture"):
        transformed(chain)
    assert "Transform was passed over" in result(chain, precision=0.05).run.method_reason


def test_a_what_if_whose_books_take_different_routes_is_served_though_the_clock_has_run_out():
    request = {"changes": {"factors": {"F0": -3, "F1": 2}}}
    hurried = transformed(ROUTES["lines"], max_seconds=0.001, **request)
    assert_agree(hurried.change, result(ROUTES["lines"], method="mixture", scenarios=8192, **request).change)
