"""Quotes, against enumeration where a book is small and against what-if jobs where it is not."""

import io
import json
import zipfile

import numpy as np
import pytest
from scipy import stats

import tailcap
from reference import papers
from reference.book import Book
from reference.enumeration import copula_law
from tailcap.analyses.quotes.kept import Kept
from tailcap.analyses.quotes.quoter import Quoter
from tailcap.analyses.quotes.spreading import beta_rule
from tailcap.schema.quotes import QuoteRequest
from tests.risk.helpers import agrees, book, codes, outcome, result, sectors
from tests.risk.tied_quotes import assert_quote

ROWS = [
    {"id": "small", "count": 40, "ead": 40, "lgd": 1, "pd": 0.02, "r2": 0.2, "w_A": 1, "w_B": 0, "kind": "Retail"},
    {"id": "big", "ead": 12, "lgd": 0.5, "pd": 0.03, "r2": 0.5, "w_A": 1, "w_B": 1, "kind": "Firm"},
    {"id": "other", "ead": 4, "lgd": 1, "pd": 0.01, "r2": 0.3, "w_A": 0, "w_B": 1, "kind": "Firm"},
]
NEW = {"id": "new", "ead": 5, "lgd": 1, "pd": 0.01, "r2": 0.3, "w_A": 1, "w_B": 0, "kind": "Firm"}
MORE = ROWS[1] | {"id": "more", "obligor": "big", "ead": 4}
DEALS = {
    "a new name": [NEW],
    "off the lattice": [NEW | {"ead": 2.5}],
    "an existing name": [MORE],
    "a hedge": [MORE | {"ead": -6}],
    "a pool": [NEW | {"count": 3, "ead": 6}],
    "several": [NEW, MORE, NEW | {"id": "third", "w_A": 0.2, "w_B": 1, "pd": 0.05}],
}
LIMITS = [
    {"name": "Kinds", "measure": "ead", "by": "kind", "max": 20},
    {"name": "Retail", "measure": "expected_loss", "where": {"kind": "Retail"}, "max": 1},
    {"name": "Names", "measure": "es", "by": "obligor", "max": 5},
]
PRICING = {"margin": 0.05, "costs": 0.007, "capital_rate": 0.02, "tax": 0.25, "hurdle": 0.12}
GRANULAR = {"lgd": 0.45, "pd": 0.01, "r2": 0.2, "w_all": 1, "w_S1": 0.6, "ead": 2e5}


@pytest.fixture(scope="module")
def job():
    return outcome(ROWS, quotes=True, confidence=[0.99, 0.999], limits=LIMITS)


@pytest.fixture(scope="module")
def law():
    return copula_law(ROWS)


@pytest.mark.parametrize("deal", DEALS.values(), ids=DEALS)
def test_a_quote_is_the_change_that_enumeration_gives(job, law, deal):
    after = copula_law(ROWS + deal)
    for confidence in (0.99, 0.999):
        quote, es = job.quote(deal, confidence=confidence), after.es(confidence) - law.es(confidence)
        assert quote.expected_loss.value == pytest.approx(after.mean - law.mean)
        assert quote.es.value == pytest.approx(es, rel=0.01) and agrees(quote.es, es)
        assert agrees(quote.var, after.var(confidence) - law.var(confidence))


@pytest.mark.parametrize(
    ("request_", "dof"),
    [({"method": "mixture"}, None), ({"model": {"type": "student_t", "dof": 5}}, 5)],
    ids=["a sampler", "the t copula"],
)
def test_it_holds_whichever_method_and_copula_the_job_had(request_, dof):
    rows, deal = ([row | {"w_A": 1, "w_B": 0} for row in each] for each in (ROWS, [NEW, MORE]))
    es = copula_law(rows + deal, dof).es(0.999) - copula_law(rows, dof).es(0.999)
    quote = outcome(rows, quotes=True, **request_).quote(deal)
    assert quote.es.value == pytest.approx(es, rel=0.01) and agrees(quote.es, es)


@pytest.mark.parametrize(
    ("case", "deal"),
    [("groups", "a new child"), ("frye_jacobs", "an existing name"), ("groups", "a guarantor that is a child")],
)
def test_it_holds_under_contagion_guarantees_and_lgds_that_follow_the_cycle(case, deal):
    assert_quote(case, deal)


def cases():
    loans = sectors(300) | {"lgd_sd": np.full(300, 0.2)}
    yield "random LGDs", loans, {}, [GRANULAR | {"lgd_sd": 0.3}]
    yield "a factor of its own", loans, {}, [GRANULAR | {"w_new": 1}, GRANULAR | {"w_new": 1, "pd": 0.03}]
    shares = {name: column / 2 if name.startswith("w_") else column for name, column in sectors(300).items()}
    held = Book(shares).rows()[7] | {"obligor": "8", "ead": 3e5}
    model = {"type": "creditrisk_plus", "variances": dict.fromkeys(["all", "S0", "S1", "S2", "S3"], 1.5)}
    yield "creditrisk_plus", shares, model, [held, GRANULAR | {"w_all": 0.3}]
    bonds = Book(papers.grundke_bonds("Baa", 0.4, instrument="bond"))
    held = bonds.rows()[0] | {"id": "more", "obligor": "1", "maturity": 5}
    yield "migration with rates", bonds.columns, papers.GRUNDKE, [held]
    loan = {"rating": "A", "ead": 100, "lgd": 0.6, "r2": 0.3, "in_a": 104, "in_b": 93}
    model = {"type": "migration", "ratings": ["A", "B"], "transitions": [[0.93, 0.065, 0.005], [0.1, 0.87, 0.03]]}
    model["value_columns"] = {"A": "in_a", "B": "in_b"}
    yield "own values", [loan] * 60, model, [loan | {"obligor": "1", "in_b": 80}, loan | {"rating": "B"}]


@pytest.mark.parametrize(("rows", "model", "deal"), [pytest.param(*case, id=name) for name, *case in cases()])
def test_a_quote_agrees_with_a_what_if(rows, model, deal):
    quote = outcome(rows, model=model, quotes=True).quote(deal)
    change = result(rows, model=model, changes={"add": deal}, precision=0.001).change
    es, var = change.levels[0].es, change.levels[0].var
    assert quote.expected_loss.value == pytest.approx(change.expected_loss.value)
    assert quote.es.value == pytest.approx(es.value, rel=0.01) and agrees(quote.es, es.value, es.high - es.low)
    assert agrees(quote.var, var.value, var.high - var.low)


def test_a_book_that_only_a_sampler_can_do_is_quoted_from_drawn_defaults():
    rows, model = [ROWS[0] | {"count": 4000, "ead": 400}, ROWS[1]], {"pools": "normal"}
    quote = outcome(rows, model=model, quotes=True).quote(NEW)
    es = result(rows, model=model, changes={"add": [NEW]}).change.levels[0].es
    assert agrees(quote.es, es.value, es.high - es.value) and quote.es.std_error < 0.02 * es.value


def test_capital_and_raroc_follow_their_formulas(job, law):
    quote, after = job.quote(NEW, pricing=PRICING), copula_law([*ROWS, NEW])
    capital = (after.es(0.999) - law.es(0.999) - 0.05) * (law.var(0.999) - law.mean) / (law.es(0.999) - law.mean)
    assert quote.allocated_capital.value == pytest.approx(capital, rel=0.005)
    assert quote.raroc == pytest.approx(0.75 * (0.043 * 5 - 0.05 + 0.02 * capital) / capital, rel=0.005)
    assert job.quote(NEW, pricing=PRICING | {"margin": quote.break_even_margin}).raroc == pytest.approx(0.12)
    hedge = job.quote(DEALS["a hedge"], pricing=PRICING)
    assert hedge.raroc is None and "no_capital" in codes(hedge)


def test_the_smallest_deal_is_priced_in_proportion():
    job = outcome(sectors(300), quotes=True)
    tiny, small = (job.quote(GRANULAR | {"ead": ead}) for ead in (1, 100))
    assert 100 * tiny.es.value == pytest.approx(small.es.value, rel=1e-3)
    assert 100 * tiny.var.value == pytest.approx(small.var.value, rel=1e-3)


def test_it_lists_the_limits_that_it_adds_to(job, law):
    quote = job.quote(MORE | {"ead": 6})
    kinds, names = quote.limits
    assert (kinds.name, kinds.key, kinds.before, kinds.amount.value, kinds.breached) == ("Kinds", "Firm", 16, 22, True)
    assert names.key == "big" and names.before == pytest.approx(law.es_parts(0.999)[1], rel=1e-3)
    assert names.amount.value == pytest.approx(names.before + quote.es.value)
    assert [(one.key, one.before) for one in job.quote(NEW | {"kind": "Retail"}).limits] == [
        ("Retail", 40),
        (None, pytest.approx(0.8)),
        ("new", 0),
    ]


@pytest.mark.parametrize(
    ("deal", "cause"),
    [
        (NEW | {"ead": 1e6}, "far larger"),
        (NEW | {"ead": 100, "pd": 0.1}, "move VaR beyond"),
    ],
)
def test_what_cannot_be_quoted_points_to_a_what_if(job, deal, cause):
    with pytest.raises(tailcap.InputError, match=f"{cause}.*what-if"):
        job.quote(deal)


@pytest.mark.parametrize(
    ("deal", "pointer"),
    [
        ([NEW, MORE | {"pd": 0.5}], "/positions/1/pd"),
        ([NEW | {"id": "other"}], "/positions/0/id"),
        ([NEW | {"lgd": None}], "/positions/0/lgd"),
        ([NEW] * 1001, "/positions"),
        ([], "/positions"),
    ],
)
def test_a_bad_deal_is_refused_by_its_place(job, deal, pointer):
    with pytest.raises(tailcap.InputError) as refusal:
        job.quote(deal)
    assert refusal.value.faults[0].pointer == pointer


def test_a_misspelt_column_warns_and_a_good_deal_does_not(job):
    assert job.quote(MORE).warnings == []
    (warning,) = job.quote(NEW | {"knid": "Firm"}).warnings
    assert warning.code == "unknown_added_column" and "'kind' for 'knid'" in warning.detail


def test_quotes_are_refused_with_changes_and_without_asking():
    with pytest.raises(tailcap.InputError, match="leave out changes"):
        outcome(ROWS, quotes=True, changes={"add": [NEW]})
    with pytest.raises(tailcap.InputError, match="Nothing was kept"):
        outcome(ROWS).quote(NEW)


FAMILY = [
    ROWS[1] | {"id": "child", "ead": 4, "parent": "7"},
    ROWS[2] | {"id": "7"},
    ROWS[2] | {"id": "loner", "lgd": 0.5},
    ROWS[0],
]
CONTAGION = {"contagion": {"parent_column": "parent", "probability": 0.5}}


@pytest.fixture(scope="module")
def family():
    return outcome(FAMILY, quotes=True, model=CONTAGION, limits=[LIMITS[2]])


def test_a_parent_may_be_spelt_as_a_number_and_a_capped_child_warns(family):
    assert family.quote(NEW | {"parent": 7.0}) == family.quote(NEW | {"parent": "7"})
    assert family.quote(NEW | {"parent": "7"}).warnings == []
    assert codes(family.quote(NEW | {"parent": "7", "pd": 0.001})) == {"contagion_capped"}


def test_a_guaranteed_position_takes_less_of_a_limit_than_its_twin(family):
    bare, backed = family.quote([NEW, NEW | {"id": "backed", "guarantor": "loner"}]).limits
    assert (bare.key, backed.key) == ("new", "backed") and 0 < backed.amount.value < bare.amount.value / 4


@pytest.mark.parametrize(
    ("deal", "cause"),
    [
        ([FAMILY[2] | {"id": "more", "obligor": "loner", "parent": "7"}], "gives a parent.*what-if"),
        ([NEW | {"id": f"n{n}", "guarantor": f"n{(n + 1) % 7}"} for n in range(7)], "more than 6 parents.*what-if"),
        ([NEW | {"parent": "child"}], "has a parent of its own"),
        ([NEW | {"parent": "nobody"}], "not an obligor"),
    ],
)
def test_ties_that_cannot_be_quoted_say_why(family, deal, cause):
    with pytest.raises(tailcap.InputError, match=cause):
        family.quote(deal)


def test_what_is_kept_reads_back_to_the_same_digits_and_is_checked(job):
    blob, asked = job.for_quotes[0].to_bytes(), QuoteRequest(positions=DEALS["several"])
    assert Quoter(Kept.from_bytes(blob), book(ROWS)).quote(asked) == job.quote(DEALS["several"])
    assert (
        outcome(ROWS, quotes=True, confidence=[0.99, 0.999], limits=LIMITS, threads=1).for_quotes[0].to_bytes() == blob
    )
    with pytest.raises(ValueError, match="another portfolio"):
        Quoter(Kept.from_bytes(blob), book(ROWS[:2]))
    with pytest.raises(ValueError, match="damaged"):
        Kept.from_bytes(blob[: len(blob) // 2] + b"\xff" * 8 + blob[len(blob) // 2 + 8 :])
    later = io.BytesIO()
    with zipfile.ZipFile(later, "w") as archive:
        archive.writestr("manifest.json", json.dumps({"kind": "basis for quotes", "format": 2}))
    with pytest.raises(ValueError, match="format 2"):
        Kept.from_bytes(later.getvalue())


@pytest.mark.parametrize(("mean", "deviation"), [(0.45, 0.25), (0.5, 0.5**1.5), (0.1, 0.29), (0.3, 0.001)])
def test_the_rule_for_an_lgd_has_the_beta_laws_moments(mean, deviation):
    (moves, weights), size = beta_rule(np.array(mean), np.array(deviation), 0), mean * (1 - mean) / deviation**2 - 1
    exact = [stats.beta(mean * size, (1 - mean) * size).moment(order) for order in range(1, 5)]
    assert [weights @ (mean + moves) ** order for order in range(1, 5)] == pytest.approx(exact)
