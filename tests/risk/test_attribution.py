"""Attributions against enumeration of the book after each step, which the tests write out for themselves."""

import math
import random
from itertools import pairwise

import pytest

import tailcap
from reference.enumeration import copula_law
from tailcap.errors import InputError
from tests.risk.helpers import agrees, codes, result
from tests.risk.test_notches_and_limits import MIGRATION

MEASURES = ("expected_loss", "var", "es", "economic_capital")


def loan(id, obligor, ead, pd, **rest):
    return {"id": id, "obligor": obligor, "ead": ead, "pd": pd, "lgd": 0.5, "r2": 0.3, "desk": "one", **rest}


def edited(rows, **edits):
    return [row | edits.get(row["id"], {}) for row in rows]


def attribute(earlier, later, to_model=None, by=None, **request):
    found = tailcap.attribute(earlier, later, {"seed": 1, **request}, to_model=to_model, by=by)
    for name in MEASURES:
        *parts, end = (getattr(figures, name).value for _, figures in found.walk())
        assert math.fsum(parts) == pytest.approx(end, rel=1e-13)
    assert "unexplained_move" not in codes(found)
    return found


def moved(found):
    return {step.step: step.positions for step in found.steps if step.positions}


def shuffled(rows):
    return random.Random(0).sample(rows, len(rows))


def test_every_step_against_enumeration():
    start = [
        loan("a1", "a", 20, 0.02),
        loan("a2", "a", 9, 0.02, desk="two"),
        loan("b", "b", 31, 0.04, guarantor="g"),
        loan("c", "c", 14, 0.03),
        loan("g", "g", 0, 0.05, lgd=1),
        loan("pool", "pool", 12, 0.05, count=3, desk="two"),
    ]
    # Obligor a loses its first loan, is downgraded, and gains another.
    removed = [row for row in start if row["id"] != "a1"]
    exposure = edited(removed, c={"ead": 25}, pool={"ead": 16, "count": 4})
    pd = edited(exposure, a2={"pd": 0.06}, g={"pd": 0.1})
    lgd = edited(pd, a2={"lgd": 0.8})
    # Loan b gets a guarantor who is new to the book, and c passes to a.
    backer = loan("h", "h", 0, 0.01, lgd=1)
    other = [*edited(lgd, b={"guarantor": "h"}, c={"obligor": "a", "pd": 0.06}, pool={"r2": 0.1}), backer]
    added = [*other, loan("a3", "a", 7, 0.06, desk="three"), loan("d", "d", 18, 0.01, guarantor="g")]
    laws = [*map(copula_law, (start, removed, exposure, pd, lgd, other, added)), copula_law(added, dof=6)]

    found = attribute(start, shuffled(added), {"type": "student_t", "dof": 6}, by="desk")
    assert moved(found) == {"removed": 1, "exposure": 2, "pd": 3, "lgd": 1, "other": 3, "added": 3, "model": 8}
    for step, (before, after) in zip(found.steps, pairwise(laws), strict=True):
        assert step.expected_loss.value == pytest.approx(after.mean - before.mean, abs=1e-6), step
        assert agrees(step.es, after.es(0.999) - before.es(0.999), 1e-6), step
        assert agrees(step.var, after.var(0.999) - before.var(0.999), 1e-9), step

    def of_desk(rows, law, desk):
        return sum(part for row, part in zip(rows, law.es_parts(0.999), strict=True) if row["desk"] == desk)

    assert {group.key for group in found.groups} == {"one", "two", "three"}
    for group in found.groups:
        assert agrees(group.es, of_desk(added, laws[-1], group.key) - of_desk(start, laws[0], group.key), 1e-3)
    for name in MEASURES:
        move = getattr(found.to, name).value - getattr(found.from_, name).value
        assert sum(getattr(group, name).value for group in found.groups) == pytest.approx(move)
    assert (len(found.to_pandas()), len(found.to_pandas("groups"))) == (40, 12)


RATED = [
    {"id": f"L{i}", "obligor": f"O{i // 2}", "rating": ("A", "BB", "B")[i // 2 % 3], "sector": f"S{i // 2 % 4}"}
    | {"land": f"C{i // 2 % 5}", "ead": 10 + i, "lgd": 0.4, "maturity": 3}
    for i in range(40)
]
SCALE = {"pd_by_rating": {"A": 0.002, "BB": 0.02, "B": 0.08}}
MODELS = {
    "gaussian": SCALE | {"factor_columns": {"sector": 0.31, "land": 0.17}},
    "migration": MIGRATION | {"r2": 0.2},
    "creditrisk_plus": SCALE | {"type": "creditrisk_plus", "variances": {"common": 1}},
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_shuffled_rows_give_exactly_zero_in_every_step(model):
    found = attribute(RATED, shuffled(RATED), model=model, precision=0.02)
    assert moved(found) == {}
    figures = [getattr(step, name) for step in found.steps for name in MEASURES]
    assert {number for figure in figures for number in dict(figure).values()} == {0}


@pytest.mark.parametrize("model", [*MODELS.values(), SCALE | {"r2": "basel"}], ids=[*MODELS, "basel"])
def test_a_downgrade_is_in_the_pd_step_alone_with_any_r2_that_follows_it(model):
    later = edited(RATED, L0={"rating": "B"}, L1={"rating": "B"})
    found = attribute(RATED, later[::-1], model=model, precision=0.02)
    assert moved(found) == {"pd": 2}
    assert found.steps[2].es.value > 0


def test_maturities_count_only_where_the_model_prices_them():
    later = [row | {"maturity": 2.75} for row in RATED]
    assert moved(attribute(RATED, later, model=MODELS["migration"], precision=0.02)) == {"other": 40}
    assert moved(attribute(RATED, later, model=MODELS["creditrisk_plus"])) == {}


def test_a_new_table_of_pds_is_in_the_model_step_and_a_new_rating_does_not_get_in_the_way():
    later = edited(RATED, L0={"rating": "CCC"}, L1={"rating": "CCC"})
    table = {"pd_by_rating": SCALE["pd_by_rating"] | {"B": 0.1, "CCC": 0.2}, "r2": 0.2}
    found = attribute(RATED, later, table, model=SCALE | {"r2": 0.2})
    assert moved(found) == {"pd": 2, "model": 40}
    assert found.steps[2].expected_loss.value == pytest.approx(21 * 0.4 * 0.198)


def test_a_factor_that_appears_keeps_its_correlation_with_the_old_ones():
    start = [loan("a", "a", 100, 0.02, count=20, w_A=1)]
    later = [*start, loan("b", "b", 90, 0.02, count=9, w_B=1)]
    model = {"factors": {"names": ["B", "A"], "correlation": [[1, 0.6], [0.6, 1]]}}
    found = attribute(start, later, model, model={"factors": {"names": ["A"]}})
    law = copula_law([start[0], later[1] | {"w_A": 0.6, "w_B": 0.8}])
    assert agrees(found.steps[5].es, law.es(0.999) - copula_law(start).es(0.999))
    assert agrees(found.steps[6].es, 0, 1e-6)
    unnamed = attribute(start, later)
    assert agrees(
        unnamed.steps[5].es, copula_law([start[0], later[1] | {"w_A": 0}]).es(0.999) - found.from_.es.value, 1e-3
    )


def test_the_model_goes_first_if_the_earlier_one_cannot_take_the_later_book():
    start = [loan("a", "a", 20, 0.02), loan("b", "b", 30, 0.04)]
    later = edited(start, a={"guarantor": "b"})
    found = attribute(start, later, {}, model={"type": "creditrisk_plus", "variances": {"common": 1}})
    assert ([step.step for step in found.steps if step.positions], "model_first" in codes(found)) == (
        ["model", "other"],
        True,
    )
    assert agrees(found.steps[5].es, copula_law(later).es(0.999) - copula_law(start).es(0.999))


def test_a_renamed_obligor_keeps_its_downgrade_in_the_pd_step():
    start = [loan("a", "a", 20, 0.02), loan("b", "b", 30, 0.04)]
    found = attribute(start, edited(start, a={"obligor": "a plc", "pd": 0.05}))
    assert agrees(
        found.steps[2].es, result(edited(start, a={"pd": 0.05})).levels[0].es.value - found.from_.es.value, 1e-3
    )
    assert agrees(found.steps[4].es, 0, 1e-6)


def test_books_with_nothing_in_common_and_ids_that_may_be_row_numbers():
    found = attribute([loan("a", "a", 20, 0.02), loan(None, "c", 5, 0.02)], [loan("b", "b", 30, 0.04)])
    assert moved(found) == {"removed": 2, "added": 1}
    assert {"no_common_ids", "row_number_ids"} <= codes(found)
    assert agrees(found.steps[0].es, -found.from_.es.value)


def test_what_an_attribution_cannot_use_is_refused():
    book = [loan("a", "a", 20, 0.02)]
    with pytest.raises(InputError, match="made up from row numbers"):
        attribute(book, [{"ead": 1, "pd": 0.01, "lgd": 1}])
    with pytest.raises(InputError, match="does not take thresholds"):
        attribute(book, book, thresholds=[1])
