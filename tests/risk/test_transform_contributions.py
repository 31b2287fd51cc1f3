"""Each position's part under `transform`, against closed forms, enumeration and a sampler."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from reference.book import ids, names
from reference.enumeration import copula_law, normal_rule
from tests.risk.helpers import agrees, outcome, parts
from tests.risk.test_copula import MIXED
from tests.risk.test_transform import ALONG_LINES, untied
from tests.risk.transform_books import many_factors


def transformed(rows, **request):
    return outcome(rows, **{"method": "transform", "contributions": True} | request)


def assert_parts_add_up(answer, *groupings):
    for level in answer.result.levels:
        totals = {
            "var": level.var,
            "es": level.es,
            "economic_capital": level.economic_capital,
            "allocated_capital": level.economic_capital,
            "expected_loss": answer.result.expected_loss,
            "unexpected_loss": answer.result.unexpected_loss,
        }
        for by in ("position", *groupings):
            table = answer.contributions.table(by, level.confidence)
            for name, total in totals.items():
                assert sum(table[name].to_pylist()) == pytest.approx(total.value, rel=1e-9), (by, name)


@pytest.fixture(scope="module")
def large_name():
    """VaR and the large name's parts of VaR and ES at 99.99%, among 1,000 unit loans."""
    factor, weight = normal_rule(panels=90)
    pd, loss = ndtr((ndtri(0.00332) - 0.2**0.5 * factor) / 0.8**0.5)[:, None], np.arange(1101)
    survives = weight @ ((1 - pd) * stats.binom.pmf(loss, 1000, pd))
    defaults = weight @ (pd * stats.binom.pmf(loss - 100, 1000, pd))
    above = 1 - np.cumsum(survives + defaults)
    var = int(np.argmax(above <= 1e-4))
    of_var = 100 * defaults[var] / (defaults[var] + survives[var])
    return var, of_var, (100 * defaults[var + 1 :].sum() + (1e-4 - above[var]) * of_var) / 1e-4


LARGE_NAME = names(1001, id=ids(1001), ead=np.append(100.0, np.ones(1000)), pd=0.00332, lgd=1.0, r2=0.2)


@pytest.mark.parametrize("method", ["auto", "transform"])
def test_a_large_name_among_a_thousand_small_ones_gets_its_exact_part(large_name, method):
    var, of_var, of_es = large_name
    assert of_var == pytest.approx(87.07, abs=0.005)
    answer = transformed(LARGE_NAME, method=method, confidence=[0.9999])
    got = parts(answer)
    assert (answer.result.run.method, answer.result.levels[0].var.value) == ("transform", pytest.approx(var))
    assert (got["P1"]["var"], got["P1"]["es"]) == pytest.approx((of_var, of_es), rel=1e-3)
    assert got["P2"]["var"] == pytest.approx((var - of_var) / 1000, rel=1e-3)
    assert_parts_add_up(answer)


@pytest.mark.parametrize("dof", [None, 4], ids=["gaussian", "student_t"])
def test_guaranteed_loans_a_short_a_pool_and_an_obligors_loans_match_enumeration(dof):
    model, law = {"type": "student_t", "dof": dof} if dof else {}, copula_law(MIXED, dof)
    answer = transformed(MIXED, model=model, confidence=[0.99, 0.999])
    for confidence in (0.99, 0.999):
        got = parts(answer, confidence=confidence)
        truths = {
            "var": law.var_parts(confidence),
            "es": law.es_parts(confidence),
            "unexpected_loss": law.deviation_parts(),
        }
        for name, truth in truths.items():
            assert [got[row["id"]][name] for row in MIXED] == pytest.approx(truth, abs=1e-3 * truth.sum()), name
    assert_parts_add_up(answer, "obligor")


def test_capital_is_allocated_in_proportion_to_es_less_expected_loss():
    law, got = copula_law(MIXED), parts(transformed(MIXED, confidence=[0.99]))
    beyond, capital = law.es_parts(0.99) - law.chance @ law.parts, law.var(0.99) - law.mean
    truth = capital * beyond / beyond.sum()
    assert [got[row["id"]]["allocated_capital"] for row in MIXED] == pytest.approx(truth, abs=1e-3 * capital)


def test_parts_along_lines_match_a_sampler_on_a_book_with_beta_lgds():
    rows = many_factors(120, lgd_sd=0.2)
    rows["ead"][0] = 0.1 * rows["ead"].sum()
    ours, theirs = transformed(rows), outcome(rows, method="mixture", scenarios=40_000, contributions=True)
    assert ours.result.run.scenarios
    assert_parts_add_up(ours, "sector")
    for by, keys in (("sector", "ABCDEF"), ("position", ["P1"])):
        for got, sampled in ((parts(ours, by)[key], parts(theirs, by)[key]) for key in keys):
            for name in ("var", "es"):
                error = np.hypot(got[f"{name}_std_error"], sampled[f"{name}_std_error"])
                assert got[name] == pytest.approx(sampled[name], abs=4 * error), (got["key"], name)


@pytest.mark.parametrize("case", ["migration", "shorts"])
def test_parts_along_lines_match_those_by_quadrature(case):
    subject = ALONG_LINES[case]
    models = untied(subject), subject.book.model
    lines, quadrature = (transformed(subject.book.columns, model=model) for model in models)
    assert (bool(lines.result.run.scenarios), quadrature.result.run.scenarios) == (True, 0)
    truths = parts(quadrature)
    for key, got in parts(lines).items():
        for name in ("var", "es"):
            assert got[name] == pytest.approx(truths[key][name], abs=4.5 * got[f"{name}_std_error"], rel=1e-4), key


def test_twenty_thousand_obligors_with_hedges_and_beta_lgds_match_edgeworths_expansion():
    count, hedge, lgd = 20_000, 0.3, stats.beta(1.35, 1.65)
    size = np.random.default_rng(0).uniform(0.5, 1.5, count)
    rows = names(2 * count, pd=0.05, r2=0.1, lgd=lgd.mean(), lgd_sd=lgd.std(), side=np.repeat(["loan", "hedge"], count))
    rows |= {"obligor": np.tile(ids(count), 2), "ead": np.append(size, -hedge * size)}
    factor, weight = normal_rule(panels=900)
    pd = ndtr((ndtri(0.05) - 0.1**0.5 * factor) / 0.9**0.5)

    def figures(hedge):
        """At 99.9% some 5,000 obligors default, so the terms after the skew's move VaR by under 10⁻⁷."""
        m, v, third = (1 - hedge) * lgd.mean(), (1 + hedge**2) * lgd.var(), lgd.stats("s") * lgd.std() ** 3
        second, third = v + m**2, (1 - hedge**3) * third + 3 * m * v + m**3
        mean, deviation = pd * m * size.sum(), np.sqrt((pd * second - (pd * m) ** 2) * (size**2).sum())
        skew = (pd * third - 3 * pd**2 * m * second + 2 * (pd * m) ** 3) * (size**3).sum() / deviation**3

        def tail_and_excess(loss):
            u = (loss - mean) / deviation
            tail, density = ndtr(-u), stats.norm.pdf(u)
            excess = deviation * (density * (1 + skew * u / 6) - u * tail)
            return weight @ (tail + skew / 6 * (u**2 - 1) * density), weight @ excess

        var = brentq(lambda loss: tail_and_excess(loss)[0] - 0.001, 0, count)
        return np.array([var, var + tail_and_excess(var)[1] / 0.001])

    answer = transformed(rows)
    (level,), (var, es), hedges = answer.result.levels, figures(hedge), parts(answer, "side")["hedge"]
    assert agrees(level.var, var), (level.var, var)
    assert agrees(level.es, es), (level.es, es)
    slopes = (figures(1.01 * hedge) - figures(0.99 * hedge)) / 0.02
    assert [hedges["var"], hedges["es"]] == pytest.approx(slopes, rel=1e-3)
