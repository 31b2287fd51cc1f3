"""Stresses against enumeration of every case, and against calculations of each case alone."""

import numpy as np
import pytest

import tailcap
from reference.books import named_book
from reference.enumeration import copula_law, homogeneous_law
from reference.papers import homogeneous
from tailcap.errors import InputError
from tests.risk.helpers import agrees, codes, result, sectors
from tests.risk.test_changes import TAGGED

LOAN = {"id": "new", "ead": 5, "pd": 0.02, "lgd": 1, "r2": 0.2}
POISSON = {"type": "creditrisk_plus", "variances": {"common": 1.2}}


def stress(rows, cases, threads=None, **request):
    named = [{"name": f"Case {number}", **case} for number, case in enumerate(cases)]
    return tailcap.stress(rows, {"seed": 1, "cases": named, **request}, threads=threads)


def many_factors():
    random = np.random.default_rng(0)
    return sectors(300) | {f"w_F{j}": random.uniform(0, 0.3, 300) for j in range(4)}


def assert_adds_up(found):
    for case in found.cases:
        for base, level, change in zip(found.base.levels, case.levels, case.change.levels, strict=True):
            for name in ("var", "es", "economic_capital"):
                before, after, moved = (getattr(one, name) for one in (base, level, change))
                assert before.value + moved.value == pytest.approx(after.value, rel=1e-9, abs=1e-9 * base.es.value)
                assert moved.low <= moved.value <= moved.high
            assert level.stressed_capital.value == level.var.value - found.base.expected_loss.value


@pytest.mark.parametrize("method", ["auto", "mixture"])
def test_every_kind_of_case_against_enumeration(method):
    cases = [
        ({"changes": {"factors": {"common": -2}}}, copula_law(TAGGED, held=-2)),
        ({"changes": {"shocks": [{"ead_factor": 3}]}}, copula_law([row | {"ead": 3 * row["ead"]} for row in TAGGED])),
        ({"changes": {"remove": ["short"]}}, copula_law([row for row in TAGGED if row["id"] != "short"])),
        ({"changes": {"add": [LOAN]}}, copula_law([*TAGGED, LOAN])),
        ({"model": {"type": "student_t", "dof": 5}}, copula_law(TAGGED, dof=5)),
    ]
    found, base = stress(TAGGED, [case for case, _ in cases], method=method, precision=0.02), copula_law(TAGGED)
    assert agrees(found.base.levels[0].es, base.es(0.999))
    for case, (_, law) in zip(found.cases, cases, strict=True):
        assert agrees(case.levels[0].es, law.es(0.999)), case
        assert agrees(case.change.levels[0].es, law.es(0.999) - base.es(0.999)), case
        assert agrees(case.change.levels[0].var, law.var(0.999) - base.var(0.999), 1e-9), case
        assert agrees(case.levels[0].stressed_capital, law.var(0.999) - base.mean), case
        assert case.change.expected_loss.value == pytest.approx(law.mean - base.mean, abs=1e-6)
    assert [case.paired for case in found.cases] == [True, True, True, True, False]
    assert_adds_up(found)


def test_common_random_numbers_find_a_change_better_than_either_book():
    truth = homogeneous_law(1000, 0.01, 0.09, LOAN).es(0.999) - homogeneous_law(1000, 0.01, 0.09).es(0.999)
    found = stress(homogeneous(), [{"changes": {"add": [LOAN]}}], method="mixture", precision=0.01)
    change = found.cases[0].change.levels[0].es
    assert agrees(change, truth)
    assert change.std_error < found.base.levels[0].es.std_error  # two runs apart would give √2 times as much


def test_on_many_factors_a_case_agrees_with_its_what_if_and_depends_on_no_other_case():
    book = many_factors()
    cases = [
        {"changes": {"shocks": [{"where": {"sector": "A"}, "pd_factor": 1.1}]}},
        {"changes": {"factors": {"all": -2.5}}},
        {"changes": {"add": [LOAN | {"ead": 5e5, "w_elsewhere": 1, "w_all": 1}]}},
    ]
    found = stress(book, cases, confidence=[0.999, 0.99], precision=0.01, thresholds=[1e6])
    for case, asked in zip(found.cases, cases, strict=True):
        alone = result(book, seed=2, precision=0.01, thresholds=[1e6], **asked)
        for ours, theirs in (
            (case.change.levels[0].es, alone.change.levels[0].es),
            (case.tail_probabilities[0].probability, alone.tail_probabilities[0].probability),
        ):
            assert agrees(ours, theirs.value, theirs.high - theirs.low)
    assert_adds_up(found)
    second = stress(
        book, [cases[1] | {"name": "Case 1"}], threads=1, confidence=[0.999, 0.99], precision=0.01, thresholds=[1e6]
    )
    assert (second.base, second.cases) == (found.base, found.cases[1:2])


def test_creditrisk_plus_as_the_base_and_as_a_case():
    rows = [{"ead": 200, "count": 200, "lgd": 1, "pd": 0.02, "r2": 0.1}]
    doubled = result([rows[0] | {"pd": 0.04}], model=POISSON).levels[0].es
    found = stress(rows, [{"changes": {"shocks": [{"pd_factor": 2}]}}, {"model": {}}], model=POISSON)
    assert agrees(found.cases[0].levels[0].es, doubled.value)
    assert agrees(found.cases[1].levels[0].es, homogeneous_law(200, 0.02, 0.1).es(0.999))
    swapped = stress(rows, [{"model": POISSON, "changes": {"shocks": [{"pd_factor": 2}]}}])
    assert agrees(swapped.cases[0].levels[0].es, doubled.value)
    assert [notice.code for notice in swapped.cases[0].warnings] == ["unused_column"]
    assert_adds_up(found)
    assert len(swapped.to_pandas()) == 4 + 5


def test_a_cap_is_kept_and_told():
    found = stress(TAGGED, [{"changes": {"shocks": [{"pd_factor": 2}]}}], method="plain", max_scenarios=1000)
    for book in (found.base, *found.cases):
        assert (book.scenarios, book.converged) == (960, False)
    assert "not_converged" in codes(found.base) & codes(found.cases[0])


def test_a_fit_that_time_cut_short_is_told():
    cases = [{"changes": {"shocks": [{"pd_factor": 2}]}}]
    book = named_book("clusters")  # whose pilot does not settle at once
    found = stress(book.columns, cases, model=book.model, method="mixture", max_seconds=1e-6)
    assert "fit_cut_short" in codes(found.base) & codes(found.cases[0])


def test_an_error_names_its_case():
    with pytest.raises(InputError, match="In the case 'Case 1': no position matches"):
        stress(TAGGED, [{"model": {}}, {"changes": {"shocks": [{"where": {"desk": "three"}}]}}])
