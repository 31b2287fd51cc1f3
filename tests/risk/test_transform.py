"""`transform` by each of its routes, against exact laws and samplers."""

import numpy as np
import pytest
from scipy import stats

from reference.book import Book, ids, names
from reference.books import figures, named_book
from reference.enumeration import copula_law, homogeneous_law
from reference.exact import LatticeBook, exact_law
from tailcap.transform import refinement
from tailcap.transform.workbench import Workbench
from tests.risk.helpers import agrees, assert_matches, codes, outcome, result
from tests.risk.transform_books import OFF_LATTICE, assert_agree, loan, on_lattice, transformed

STUDENT_T = {"type": "student_t", "dof": 4}
MIGRATION = {
    "type": "migration",
    "ratings": ["A", "B"],
    "transitions": [[0.93, 0.068, 0.002], [0.08, 0.89, 0.03]],
    "curves": {"A": [1 / 0.9 - 1], "B": [1 / 0.8 - 1]},
}


def tied(loans, ties, model=None, as_matrix=False):
    ties, model = dict(zip("ABCD", ties, strict=False)), model or {"type": "gaussian"}
    if as_matrix:
        matrix = [[1 if a == b else ties[a] * ties[b] for b in ties] for a in ties]
        factors = {"factor_columns": {"sector": 1}, "factors": {"names": list(ties), "correlation": matrix}}
        return LatticeBook(Book(loans, model | factors), 1, ties)
    weights = {f"w_{name}": np.sqrt(1 - tie**2) * (loans["sector"] == name) for name, tie in ties.items() if tie < 1}
    weights |= {"w_economy": np.array([ties[name] for name in loans["sector"]])} if any(ties.values()) else {}
    return LatticeBook(Book(loans | weights, model), 1, ties)


def one_factor(loans, model=None, unit=1):
    return LatticeBook(Book(loans, model or {"type": "gaussian"}), unit)


def bonds(count, sectors="A"):
    loans = on_lattice(count, sectors, rating=np.resize(["A", "B", "B"], count), maturity=2.0)
    return {name: column for name, column in loans.items() if name != "pd"} | {"ead": 5 * loans["ead"]}


ROW = np.arange(36)
TIES = [0.8, 0.6, -0.4, 0.7]
EXACT = {
    "one_factor": one_factor(on_lattice()),
    "two_factors": tied(on_lattice(sectors="AB"), [1, 0.5]),
    "independent_sectors": tied(on_lattice(sectors="ABCD"), [0, 0, 0, 0]),
    "tied_by_weights": tied(on_lattice(sectors="ABCD"), TIES),
    "tied_by_a_matrix": tied(on_lattice(sectors="ABCD"), TIES, as_matrix=True),
    "student_t": one_factor(on_lattice(12), STUDENT_T),
    "tied_student_t": tied(on_lattice(8, "ABCD"), TIES, STUDENT_T),
    "migration": one_factor(bonds(12), MIGRATION),
    "tied_migration": tied(bonds(12, "ABCD"), TIES, MIGRATION),
    "pools": one_factor(on_lattice(6, ead=[200, 80, 6, 30, 600, 4], count=[100, 10, 1, 5, 150, 1])),
    "shorts": tied(on_lattice(sectors="AB", ead=np.resize([4, -6, 10, -2], 36)), [1, 0.7]),
    "guarantors": one_factor(on_lattice(ead=4 + 4 * (ROW % 5), guarantor=np.where(ROW > 15, ids(3)[ROW % 3], ""))),
    "hedged_obligors": one_factor(on_lattice(ead=np.resize([8, 6, -4, -12], 36), obligor=ids(15, "O")[ROW % 15])),
    "beta_lgds": one_factor(on_lattice(14, lgd_sd=0.25), unit=0.05),
}


@pytest.mark.parametrize("case", EXACT)
def test_quadrature_gives_the_exact_law(case):
    subject, confidences = EXACT[case], [0.9, 0.999, 0.99999]
    exact = exact_law(subject, *confidences)
    answer = transformed(subject.book.columns, model=subject.book.model, confidence=confidences, precision=0.001)
    assert (answer.run.scenarios, answer.run.converged) == (0, True)
    assert agrees(answer.unexpected_loss, exact.law.deviation, 1e-4 * exact.law.deviation * exact.law.continuous)
    for level in answer.levels:
        for got, truth in ((level.var, exact.var(level.confidence)), (level.es, exact.es(level.confidence))):
            assert got.low - truth.error <= truth.value <= got.high + truth.error, (level.confidence, got, truth)
        assert exact.law.continuous or level.var.value == pytest.approx(exact.var(level.confidence).value)


def untied(subject):
    """One correlation moves by 10⁻⁶: too little to show in a figure, but no one factor then ties the sectors."""
    factors = subject.book.model["factors"]
    matrix = np.array(factors["correlation"])
    matrix[[0, 1], [1, 0]] += 1e-6
    return subject.book.model | {"factors": factors | {"correlation": matrix.tolist()}}


ALONG_LINES = {
    "gaussian": EXACT["tied_by_a_matrix"],
    "student_t": tied(on_lattice(8, "ABCD"), TIES, STUDENT_T, as_matrix=True),
    "migration": tied(bonds(12, "ABCD"), TIES, MIGRATION, as_matrix=True),
    "shorts": tied(on_lattice(sectors="ABCD", ead=np.resize([4, -6, 10, 2], 36)), TIES, as_matrix=True),
    "opposed_sectors": tied(on_lattice(4, "ABCD", ead=160, count=80, pd=0.01), [0.9, 0.8, -0.9, -0.8], as_matrix=True),
}


@pytest.mark.parametrize("case", ALONG_LINES)
def test_lines_give_the_exact_law(case):
    subject, confidences = ALONG_LINES[case], [0.9, 0.999, 0.99999]
    answer = transformed(subject.book.columns, model=untied(subject), confidence=confidences)
    assert answer.run.scenarios
    assert answer.run.converged
    assert_matches(answer, exact_law(subject, *confidences).law)


@pytest.mark.parametrize("name", ["clusters", "long_short", "fifty_factors"])
def test_lines_reach_every_loss_region_of_the_named_books(name):
    subject, truth = named_book(name), figures()[name]["levels"]["0.999"]
    answer = transformed(subject.columns, model=subject.model, precision=0.02)
    assert (answer.run.converged, "missed_region" in codes(answer)) == (True, False)
    assert agrees(answer.levels[0].var, truth["var"], 3 * truth["var_se"])
    assert agrees(answer.levels[0].es, truth["es"], 3 * truth["es_se"])


def test_unexpected_loss_is_precise_from_few_lines_and_its_intervals_hold():
    subject = tied(on_lattice(4, "ABCD", ead=400, count=200, pd=0.02), [0.9, 0.8, 0.85, 0.7], as_matrix=True)
    truth, asked = exact_law(subject, 0.999).law.deviation, {"model": untied(subject), "scenarios": 256}
    fit = outcome(subject.book.columns, method="transform", **asked).fit
    found = [transformed(subject.book.columns, fit=fit, seed=seed, **asked).unexpected_loss for seed in range(40)]
    assert sum(one.low <= truth <= one.high for one in found) >= 34
    assert np.std([one.value for one in found]) < 0.001 * truth


def test_the_window_shrinks_at_both_ends_to_fit_a_book_whose_shorts_offset_its_loans():
    random, count = np.random.default_rng(0), 8000
    loans = names(
        count, ead=random.lognormal(10, 0.3, count) * random.choice([-1, 1], count), pd=0.02, lgd=0.45, r2=0.2
    )
    answer = outcome(loans)
    assert (answer.result.run.method, answer.result.run.converged) == ("transform", True)
    window = answer.fit.streams()["main"].plan.window
    assert window.stop - window.start < 20 * answer.result.levels[0].var.value
    assert_agree(answer.result, result(loans, method="mixture", precision=0.03))


def test_a_window_is_not_moved_again_and_again_by_a_hair(monkeypatch):
    """The options' losses pile up at their greatest, and the window's start jumps to the least loss as it grows."""
    tried, trial = set(), Workbench.trial
    monkeypatch.setattr(Workbench, "trial", lambda *given, **named: tried.add(given[2].stop) or trial(*given, **named))
    options = named_book("options_aa_10")
    assert transformed(options.columns, model=options.model).run.converged
    assert len(tried) <= 4


def test_a_median_far_below_the_mean_is_not_left_below_the_window():
    subject = one_factor(on_lattice(200, lgd_sd=0.1, r2=0.3), unit=0.05)
    answer = result(subject.book.columns, confidence=[0.5])
    assert (answer.run.method, answer.run.converged) == ("transform", True)
    assert agrees(answer.levels[0].var, *exact_law(subject, 0.5).var(0.5))


def test_a_window_that_starts_above_var_is_widened(monkeypatch):
    subject = one_factor(on_lattice(200, lgd_sd=0.1, r2=0.3), unit=0.05)
    exact = exact_law(subject, 0.5)
    monkeypatch.setattr(refinement, "lowest_likely", lambda book, stop: 1.2 * exact.var(0.5).value)
    answer = transformed(subject.book.columns, confidence=[0.5])
    assert answer.run.converged
    assert agrees(answer.levels[0].var, *exact.var(0.5))
    assert agrees(answer.levels[0].es, *exact.es(0.5))


def test_auto_keeps_to_lines_where_var_is_zero():
    subject = tied(on_lattice(8, "ABCD", pd=1e-5), TIES, as_matrix=True)
    answer = result(subject.book.columns, model=untied(subject))
    assert (answer.run.method, answer.run.converged, answer.levels[0].var.value) == ("transform", True, 0)
    assert_matches(answer, exact_law(subject, 0.999).law)


def test_es_is_precise_though_it_is_a_speck_beside_what_the_shorts_could_gain():
    random = np.random.default_rng(0)
    loans = names(50, ead=random.lognormal(10, 1, 50) * random.choice([-1, 1], 50), pd=1e-7, lgd=0.5, r2=0.01)
    answer = transformed(loans)
    assert (answer.run.converged, answer.levels[0].var.value) == (True, 0)
    # Two names hardly ever default together, so the loss beyond 0 is the expected loss of the loans.
    alone = 1e-7 * 0.5 * np.maximum(loans["ead"], 0).sum() / 0.001
    assert agrees(answer.levels[0].es, alone, 1e-5 * alone)


def test_migration_with_a_rate_factor_gives_both_of_its_loss_regions():
    bonds, known = named_book("bonds_aa_40"), figures()["bonds_aa_40"]["levels"]
    for level in transformed(bonds.columns, model=bonds.model, confidence=[0.95, 0.9998]).levels:
        truth = known[str(level.confidence)]
        assert agrees(level.var, truth["var"], 2 * truth["var_se"])
        assert agrees(level.es, truth["es"], 2 * truth["es_se"])


@pytest.fixture(scope="module")
def homogeneous():
    return names(200, ead=1.0, pd=0.01, lgd=1.0, r2=0.15), homogeneous_law(200, 0.01, 0.15)


def test_thresholds_hold_from_the_body_to_far_beyond_the_levels(homogeneous):
    rows, law = homogeneous
    for tail in transformed(rows, thresholds=[-1, 0, 0.5, 3, 20, 45.5, 100, 140, 200]).tail_probabilities:
        truth = law.above(tail.threshold)
        assert agrees(tail.probability, truth), (tail, truth)
        assert tail.probability.value == pytest.approx(truth, rel=0.01, abs=0)


@pytest.mark.parametrize("method", ["auto", "transform"])
def test_thresholds_far_beyond_the_levels_on_a_book_with_no_lattice(method):
    subject = one_factor(on_lattice(lgd_sd=0.25), unit=0.05)
    law = exact_law(subject, 0.999, 1 - 1e-8).law
    losses = [law.var(1 - chance) for chance in (1e-6, 1e-8)]
    answer = outcome(subject.book.columns, method=method, confidence=[0.9], thresholds=losses)
    assert answer.fit.streams()["main"].plan.far_window
    assert [tail.probability.value for tail in answer.result.tail_probabilities] == pytest.approx([1e-6, 1e-8], 1e-3)


def test_a_tail_chance_allows_for_lumps_that_the_series_cannot_see():
    """Losses lie a hair off whole numbers, so the tail is flat between those, where a smoothed one falls."""
    random = np.random.default_rng(0)
    loans = on_lattice(200, ead=2.0 * random.integers(20, 80, 200), pd=0.02)
    law = exact_law(one_factor(loans), 0.999).law
    moved = loans | {"ead": loans["ead"] * (1 + 1e-6 * random.uniform(-1, 1, 200))}
    answer = transformed(moved, thresholds=[law.var(level) + 0.25 for level in (0.99, 0.999, 0.9999)])
    for tail in answer.tail_probabilities:
        assert tail.probability.low <= law.above(tail.threshold - 0.25) <= tail.probability.high
        assert tail.probability.high < 1.02 * tail.probability.low


@pytest.mark.parametrize(("gamma", "level"), [(1, 0.01), (2, 0.05), (3.5, 1e-3)])
def test_polynomial_shortfall_risk(homogeneous, gamma, level):
    rows, law = homogeneous
    answer = transformed(rows, shortfall_risk=[{"loss": "polynomial", "gamma": gamma, "level": level}])
    assert answer.run.converged
    assert agrees(answer.shortfall_risk[0].capital, law.polynomial_shortfall(gamma, level))


def test_every_point_of_the_loss_curve_holds(homogeneous):
    rows, law = homogeneous
    points = outcome(rows, method="transform").distribution.points
    assert points[0].probability.value > 0.5
    assert points[-1].probability.value < 1e-3
    for point in points:
        assert agrees(point.probability, law.above(point.loss)), point


SIX = [{"id": str(ead), "ead": ead, "lgd": 1, "pd": 0.02, "r2": 0.2, "w_A": 1} for ead in (1, 2, 3, 5, 8, 13)]
GIANT = SIX[0] | {"id": "giant", "ead": 900, "pd": 0.0004}
WHAT_IFS = {
    "a_giant_joins": ({"add": [GIANT]}, [*SIX, GIANT], None),
    "the_largest_leaves": ({"remove": ["13"]}, SIX[:-1], None),
    "pds_soar": ({"shocks": [{"pd_factor": 20}]}, [row | {"pd": 0.4} for row in SIX], None),
    "the_book_shrinks": ({"shocks": [{"ead_factor": 0.01}]}, [row | {"ead": row["ead"] / 100} for row in SIX], None),
    "the_factor_is_held": ({"factors": {"A": -3}}, SIX, -3),
}


@pytest.mark.parametrize("case", WHAT_IFS)
def test_a_what_if_matches_enumeration_however_large(case):
    changes, rows, held = WHAT_IFS[case]
    answer, before, after = transformed(SIX, changes=changes), copula_law(SIX), copula_law(rows, held=held)
    assert_matches(answer, after)
    assert agrees(answer.change.levels[0].var, after.var(0.999) - before.var(0.999))
    assert agrees(answer.change.levels[0].es, after.es(0.999) - before.es(0.999))


CORNERS = {
    "one_name": [loan("a", 7, 0.01)],
    "one_short": [loan("a", -7, 0.01)],
    "nothing_can_default": [loan("a", 7, 0)],
    "all_has_defaulted": [loan("a", 7, 1)],
    "nothing_is_lent": [loan("a", 0, 0.1)],
    "all_of_these": [loan("a", 0, 0.1), loan("b", 1e9, 0), loan("c", np.pi, 1), loan("d", 2, 0.02), loan("e", 3, 0.01)],
}


@pytest.mark.parametrize("case", CORNERS)
def test_books_with_little_or_no_chance_in_them(case):
    answer = transformed(CORNERS[case], confidence=[0.9, 0.999, 0.99999])
    assert answer.run.converged
    assert_matches(answer, copula_law(CORNERS[case]))


def test_one_beta_lgd_gives_its_own_quantile():
    (level,) = transformed([loan("a", 10, 0.01) | {"lgd": 0.4, "lgd_sd": 0.2}]).levels
    assert agrees(level.var, 10 * stats.beta.isf(0.1, 2, 3))
    assert agrees(level.es, 10 * 0.4 * stats.beta.sf(stats.beta.isf(0.1, 2, 3), 3, 3) / 0.1)


def test_auto_leaves_an_atom_off_any_lattice_to_a_sampler():
    answer = result(OFF_LATTICE)
    assert answer.run.method != "transform"
    assert "lies on no lattice" in answer.run.method_reason
    assert answer.levels[0].var.value == pytest.approx(copula_law(OFF_LATTICE).var(0.999))


def test_a_forced_transform_says_that_it_smoothed_an_atom():
    answer = transformed(OFF_LATTICE)
    assert "var_smoothed" in codes(answer)
    assert_matches(answer, copula_law(OFF_LATTICE))
