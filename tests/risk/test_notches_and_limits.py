"""Shocks by notches, stressed capital and limits, against enumeration and books that were changed row by row."""

import pytest

from reference.enumeration import copula_law
from tailcap.errors import InputError
from tests.risk.helpers import agrees, assert_matches, codes, outcome, parts, result

SCALE = {"B": 0.06, "A": 0.002, "D": 1.0, "BBB": 0.01, "BB": 0.03}  # out of order, and with default in it
MODEL = {"pd_by_rating": SCALE}
ROWS = [
    {"id": "a1", "obligor": "a", "rating": "A", "ead": 9, "desk": "one"},
    {"id": "a2", "obligor": "a", "rating": "A", "ead": 4, "desk": "two"},
    {"id": "b", "obligor": "b", "rating": "BB", "ead": 5, "desk": "one"},
    {"id": "c", "obligor": "c", "rating": "BBB", "ead": 7, "desk": "two"},
    {"id": "own", "obligor": "own", "rating": "BBB", "pd": 0.008, "ead": 3, "desk": "one"},
    {"id": "unrated", "obligor": "unrated", "pd": 0.02, "ead": 2, "desk": "one"},
    {"id": "gone", "obligor": "gone", "rating": "D", "ead": 1, "desk": "one"},
]
ROWS = [row | {"lgd": 1, "r2": 0.3} for row in ROWS]
PDS = [0.002, 0.002, 0.03, 0.01, 0.008, 0.02, 1]
MIGRATION = {
    "type": "migration",
    "ratings": ["A", "BB", "B"],
    "transitions": [[0.9, 0.08, 0.018, 0.002], [0.05, 0.85, 0.08, 0.02], [0.01, 0.09, 0.82, 0.08]],
    "curves": {"A": [0.03], "BB": [0.05], "B": [0.1]},
}


def law_with(pds, **options):
    return copula_law([row | {"pd": pd} for row, pd in zip(ROWS, pds, strict=True)], **options)


@pytest.mark.parametrize(
    ("shocks", "pds", "warned"),
    [
        ([{"where": {"desk": "one"}, "notches": 2}], [0.03, 0.03, 0.06, 0.01, 0.048, 0.02, 1], True),
        ([{"notches": -1}], [0.002, 0.002, 0.01, 0.002, 0.0016, 0.02, 1], True),
        (
            [{"where": {"id": "c"}, "pd_factor": 2}, {"where": {"id": "c"}, "notches": 1}],
            [*PDS[:3], 0.06, *PDS[4:]],
            False,
        ),
    ],
)
def test_notches_move_whole_obligors_along_the_scale_in_order_of_pd(shocks, pds, warned):
    answer = result(ROWS, model=MODEL, changes={"shocks": shocks})
    assert_matches(answer, law_with(pds))
    assert ({"shock_capped", "shock_unrated"} <= codes(answer)) == warned


@pytest.mark.parametrize("model", [MIGRATION, {"type": "creditrisk_plus", "variances": {"common": 1}, **MODEL}])
def test_notches_give_the_book_with_those_ratings(model):
    def rated(*ratings):
        return [{"rating": rating, "ead": 10, "lgd": 0.5, "maturity": 2, "count": 5} for rating in ratings]

    down = "BB" if model is MIGRATION else "BBB"
    shocked = result(
        rated("A", "B"),
        model=model | {"r2": 0.2} if model is MIGRATION else model,
        changes={"shocks": [{"notches": 1}]},
    )
    edited = result(rated(down, "B"), model=model | {"r2": 0.2} if model is MIGRATION else model)
    assert shocked.expected_loss.value == pytest.approx(edited.expected_loss.value)
    assert shocked.levels[0].es.value == pytest.approx(edited.levels[0].es.value, rel=0.01)


def test_notches_need_a_scale_and_a_rating_on_it():
    with pytest.raises(InputError, match="need a scale"):
        result([{"ead": 1, "lgd": 1, "pd": 0.01}], changes={"shocks": [{"notches": 1}]})
    with pytest.raises(InputError, match=r"has a rating on the model's scale \(A, BBB, BB, B\)"):
        result(ROWS, model=MODEL, changes={"shocks": [{"where": {"id": "unrated"}, "notches": 1}]})


def test_stressed_capital_keeps_the_stress_s_own_expected_loss_and_irb_is_labelled():
    answer = result(ROWS, model=MODEL, changes={"factors": {"common": -2}})
    assert agrees(answer.levels[0].stressed_capital, law_with(PDS, held=-2).var(0.999) - law_with(PDS).mean)
    assert answer.benchmarks.irb.not_moved_by == ["factors"]
    plain = result(ROWS, model=MODEL)
    assert plain.benchmarks.irb.capital == answer.benchmarks.irb.capital
    assert "stressed_capital" not in plain.model_dump_json()


def test_limits_against_enumeration():
    law = law_with(PDS)
    es = law.es_parts(0.999)
    limits = [
        {"name": "Names", "measure": "ead", "by": "obligor", "max": 5},
        {"name": "Desk one", "measure": "expected_loss", "where": {"desk": "ONE"}, "max": 2},
        {"name": "Tail", "measure": "es", "by": "desk", "where": {"obligor": ["a", "c"]}, "max": 0},
        {"name": "Capital", "measure": "allocated_capital", "by": "desk", "max": 100},
        {"name": "Typo", "measure": "ead", "by": "obligor", "where": {"desk": "three"}, "max": 1},
    ]
    found = outcome(ROWS, model=MODEL, limits=limits)
    names, desk, tail, capital, typo = found.result.limits
    assert found.contributions is None
    assert [(one.key, one.amount.value, one.use) for one in names.breaches] == [("a", 13, 2.6), ("c", 7, 1.4)]
    assert (desk.breached, desk.amount.value) == (False, pytest.approx(0.018 + 0.15 + 0.024 + 0.04 + 1))
    exact = {"one": es[0], "two": es[1] + es[3]}
    assert len(tail.breaches) == 2
    assert all(agrees(one.amount, exact[one.key], 1e-4) for one in tail.breaches)
    table = parts(outcome(ROWS, model=MODEL, contributions=True), "desk")
    assert capital.amount.value == pytest.approx(max(row["allocated_capital"] for row in table.values()))
    assert (typo.amount.value, typo.breached) == (0, False)
    assert "limit_unused" in codes(found.result)


@pytest.mark.parametrize(
    ("limit", "pointer"),
    [({"by": "colour"}, "by"), ({"where": {"colour": "red"}}, "where/colour"), ({"confidence": 0.99}, "confidence")],
)
def test_bad_limits_are_refused(limit, pointer):
    with pytest.raises(InputError) as refusal:
        result(ROWS, model=MODEL, limits=[{"name": "x", "measure": "es", "max": 1} | limit])
    assert refusal.value.faults[0].pointer == f"/limits/0/{pointer}"
