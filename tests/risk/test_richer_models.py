"""Own values, contagion and LGDs that follow the cycle. tests/slow/test_tied_books.py has every method and mix."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import tailcap
from reference.enumeration import Law
from tailcap.checks import check_request
from tailcap.inputs.changes import resolve_books
from tailcap.models.copula.model import CopulaModel
from tailcap.models.severity import beta_cumulants, frye_jacobs_lgd
from tailcap.schema.request import Changes
from tests.risk.helpers import assert_matches, book, codes, outcome, parts, result
from tests.risk.tied import CONTAGION, FRYE_JACOBS, GROUPS, LOANS, ON_FACTOR, T, assert_case

RATED = {
    "type": "migration",
    "ratings": ["A", "B"],
    "transitions": [[0.9, 0.09, 0.01], [0.1, 0.85, 0.05]],
    "value_columns": {"A": "In A", "b": "In B"},
}
CURVES = {"curves": {"A": [0.0], "B": [0.25]}}
VALUED = [
    {"id": "loan", "rating": "A", "ead": 100, "lgd": 0.6, "r2": 0.3, "w_A": 1, "In A": 104, "In B": 93},
    {"id": "junk", "rating": "B", "ead": 50, "lgd": 0.5, "r2": 0.2, "w_A": 1, "w_B": 1, "In A": 55, "In B": 48},
    {"id": "swap", "rating": "B", "ead": 20, "lgd": 1, "r2": 0.4, "w_B": 1, "In A": 3, "In B": -2},
    {"id": "bond", "rating": "A", "ead": 40, "lgd": 0.5, "r2": 0.3, "w_A": 1, "w_B": -1, "maturity": 2},
]


def valued_law(scale=1):
    z, weight = np.polynomial.hermite_e.hermegauss(40)
    a, b, weight = np.repeat(z, 40), np.tile(z, 40), np.outer(weight, weight).ravel() / (2 * np.pi)
    losses = np.array([[0, 11 * scale, 64 * scale], [-7, 0, 23], [-5, 0, -2], [0, 8, 20]])
    chances = []
    for row in VALUED:
        own = np.array([row.get("w_A", 0), row.get("w_B", 0)])
        drift = np.sqrt(row["r2"]) * (own[0] * a + own[1] * b) / np.linalg.norm(own)
        edges = ndtri(np.cumsum(RATED["transitions"][row["rating"] == "B"][::-1])[1::-1])
        chances.append(-np.diff(ndtr((edges[:, None] - drift) / np.sqrt(1 - row["r2"])), axis=0, prepend=1, append=0))
    states, names = np.array(list(itertools.product(range(3), repeat=4))), np.arange(4)
    return Law(losses[names, states], np.array(chances)[names, states].prod(axis=1) @ weight)


@pytest.mark.parametrize("method", ["auto", "transform", "plain", "mixture"])
def test_own_values_beside_a_bond_match_enumeration(method):
    answer = outcome(VALUED, model=RATED | CURVES, method=method, confidence=[0.995], contributions=True)
    assert_matches(answer.result, law := valued_law())
    for row, known in zip(VALUED, law.es_parts(0.995), strict=True):
        own = parts(answer)[row["id"]]
        assert own["es"] == pytest.approx(known, abs=4 * own["es_std_error"] + 1e-4)


def test_own_values_scale_with_the_exposure():
    changes = {"shocks": [{"where": {"id": "loan"}, "ead_factor": 2}]}
    assert_matches(result(VALUED, model=RATED | CURVES, changes=changes, confidence=[0.995]), valued_law(2))


def test_prices_in_place_of_values_get_a_warning():
    assert "value_below_recovery" in codes(result([VALUED[0] | {"ead": 1e6}], model=RATED))
    assert "value_below_recovery" not in codes(result(VALUED[:3], model=RATED))


@pytest.mark.parametrize("method", ["transform", "mixture"])
@pytest.mark.parametrize("case", ["groups", "frye_jacobs", "factor"])
def test_figures_and_contributions_match_brute_force(case, method):
    assert_case(case, method, precision=0.02)


@pytest.mark.parametrize(
    ("given", "pd", "lgd", "printed"), [(0.05, 0.08, 0.4, 0.3197), (0.1, 0.09, 0.45, 0.4151), (0.15, 0.1, 0.5, 0.4971)]
)
def test_frye_and_jacobs_function_as_mathworks_prints_it(given, pd, lgd, printed):
    factor = (ndtri(pd) - np.sqrt(0.8) * ndtri(given)) / np.sqrt(0.2)
    assert frye_jacobs_lgd(*np.array([[pd], [lgd], [0.2], [factor]])) == pytest.approx(printed, abs=5e-5)
    rows, held = [{"ead": 1, "pd": pd, "lgd": lgd, "r2": 0.2}], {"factors": {"common": factor}}
    found = result(rows, model=FRYE_JACOBS, changes=held, method="plain", scenarios=4096)
    assert found.expected_loss.value / given == pytest.approx(printed, abs=5e-5)
    assert found.levels[0].var.value == pytest.approx(printed, abs=5e-5)


@pytest.mark.parametrize("rho", [0.1, 0.6, 1])
def test_a_factor_lgd_keeps_its_beta_law_among_defaults(rho):
    """So many kinds of obligor that their tables are interpolated, and Beta laws from narrow to U-shaped."""
    random, z = np.random.default_rng(0), np.linspace(-9, 7, 321)
    pd, r2 = 10 ** random.uniform(-4.5, -0.5, 240), random.uniform(0, 0.45, 240)
    lgd, sd = np.resize([[0.45, 0.25], [0.1, 0.15], [0.8, 0.02], [0.4, 0.42]], (240, 2)).T
    model = tailcap.Request(model={"lgd": {"type": "factor", "r2": rho}}).model
    rows = {"ead": np.ones(240), "pd": pd, "r2": r2, "lgd": lgd, "lgd_sd": sd}
    cycle = CopulaModel(resolve_books(book(rows), model, None).main).cycle
    mean, variance = np.moveaxis(cycle.cumulants(z, 1)[:, cycle.kind, :2], 2, 0)
    in_default = stats.norm.pdf(z)[:, None] * ndtr((ndtri(pd) - np.sqrt(r2) * z[:, None]) / np.sqrt(1 - r2))
    in_default /= in_default.sum(axis=0)
    assert (in_default * mean).sum(axis=0) == pytest.approx(lgd, abs=2e-5)
    assert (in_default * (variance + (mean - lgd) ** 2)).sum(axis=0) == pytest.approx(sd**2, abs=2e-5)


def test_beta_cumulants():
    mean, variance, skew, kurtosis = stats.beta(2, 3).stats("mvsk")
    known = [mean, variance, skew * variance**1.5, kurtosis * variance**2]
    assert beta_cumulants(np.array([0.4]), np.array([0.2]))[0] == pytest.approx(known)


def test_a_child_that_is_too_safe_for_its_parent_gets_a_warning():
    notices = {notice.code: notice.detail for notice in result(GROUPS, model=CONTAGION).warnings}
    assert "'ward'" in notices["contagion_capped"]
    assert "'child'" not in notices["contagion_capped"]


def changed(rows, place, **cells):
    return [row | cells if number == place else row for number, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("rows", "model", "asked", "words"),
    [
        (GROUPS, CONTAGION, {"method": "line"}, "because of its contagion; these do: auto, plain, mixture"),
        (LOANS, FRYE_JACOBS, {"method": "rotational"}, "two_step, transform"),
        (LOANS, FRYE_JACOBS | T, {}, "suits student_t"),
        (GROUPS, FRYE_JACOBS | CONTAGION, {}, "suits student_t and contagion"),
        (GROUPS, ON_FACTOR, {}, "needs the book's lgd_sd"),
        (LOANS, FRYE_JACOBS, {"shortfall_risk": [{"loss": "exponential", "beta": 0.1, "level": 1}]}, "polynomial"),
        (VALUED, RATED | CONTAGION, {}, "these take it: gaussian, student_t"),
        (LOANS, {"value_columns": {}}, {}, "these take it: migration"),
        (changed(GROUPS, 3, parent="state", pull=0.5), CONTAGION, {}, "a parent of its own"),
        (changed(GROUPS, 7, parent="nobody"), CONTAGION, {}, "not an obligor"),
        (
            changed(GROUPS[2:4], 1, parent="pool", pull=0.5)[1:] + changed(GROUPS, 2, parent=None)[2:3],
            CONTAGION,
            {},
            "pool",
        ),
        (changed(GROUPS, 5, parent="state"), CONTAGION, {}, "different parents"),
        (changed(GROUPS, 5, pull=0.1), CONTAGION, {}, "different probabilities"),
        (changed(GROUPS, 1, pull=80), CONTAGION, {}, "for 80% write 0.8"),
        (changed(GROUPS, 1, pull=None), CONTAGION, {}, "needs a probability"),
        (VALUED, RATED, {}, "no curves or spreads"),
        (VALUED, RATED | {"value_columns": {"A": "In A"}}, {}, "no entry for B"),
        (VALUED, RATED | {"value_columns": {"A": "In A", "B": "In C"}}, {}, "no column"),
        (changed(VALUED[:3], 0, **{"In B": None}), RATED, {}, "one in every rating"),
        (changed(VALUED[:3], 0, **{"In B": "par"}), RATED, {}, "no number"),
        (changed(VALUED[:3], 0, ead=0), RATED, {}, "cannot be 0"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(rows, model, asked, words):
    with pytest.raises(ValueError, match=words):
        check_request(book(rows), tailcap.Request(model=model, **asked))


def test_a_shock_to_a_parent_puts_its_children_at_stake():
    changes = Changes(shocks=[{"where": {"id": "state"}, "pd_factor": 2}])
    books = resolve_books(book(GROUPS), tailcap.Request(model=CONTAGION).model, changes)
    assert books.main.obligor_names.take(books.stakes.obligors).to_pylist() == ["bank", "pool", "ward"]
