"""The closed formulas beside a result, against published figures and independent calculation."""

import numpy as np
import pytest
from scipy import optimize, stats

from tailcap import Request
from tailcap.inputs.basel import basel_correlation
from tailcap.inputs.changes import resolve_books
from tailcap.portfolio import portfolio_from_records
from tailcap.regulatory.benchmarks import benchmarks
from tailcap.schema.result import Estimate, Level

# PD and risk weight, in percent, of a corporate exposure with a maturity of 2.5 years.
# Basel II (June 2006), Annex 5, "Illustrative IRB Risk Weights", LGD 45%. Its first row lies below today's PD floor.
# Its row for a PD of 2% has a test of its own.
ANNEX_5 = {
    0.05: 19.65, 0.10: 29.65, 0.25: 49.47, 0.40: 62.72, 0.50: 69.61, 0.75: 82.78,
    1.00: 92.32, 1.30: 100.95, 1.50: 105.59, 2.50: 122.16, 3.00: 128.44,
}  # fmt: skip
# The same table in the final Basel III rules, LGD 40%, as the Saudi Central Bank's rulebook reprints it.
BASEL_III = {0.05: 17.47, 0.10: 26.36, 0.25: 43.97, 0.40: 55.75, 0.50: 61.88, 0.75: 73.58, 1.00: 82.06, 1.30: 89.73}
LOAN = {"ead": 100, "pd": 0.01, "lgd": 0.45, "r2": 0.2}
VAR = Estimate(value=30, std_error=1, low=28, high=32)


def benchmarks_of(*changes, confidence=0.999, **model):
    books = resolve_books(
        portfolio_from_records([LOAN | change for change in changes]), Request(model=model).model, None
    )
    levels = [Level(confidence=confidence, var=VAR, es=VAR, economic_capital=VAR)]
    return benchmarks(books.portfolio, books.main, levels)


def risk_weight(*changes, **model):
    return benchmarks_of(*changes, **model).irb.risk_weighted_assets


@pytest.mark.parametrize(("lgd", "table"), [(0.45, ANNEX_5), (0.40, BASEL_III)])
def test_irb_gives_the_published_risk_weights(lgd, table):
    weights = {pd: round(risk_weight({"pd": pd / 100, "lgd": lgd}), 2) for pd in table}
    assert weights == table


def test_irb_at_the_row_that_annex_5_rounds_up():
    # Printed as 114.86; the formula, worked with the standard library's normal law, gives 114.8542.
    assert risk_weight({"pd": 0.02}) == pytest.approx(114.8542, abs=5e-5)


def test_irb_capital_and_expected_loss():
    irb = benchmarks_of({}, {"ead": 300, "count": 50}).irb
    assert (irb.capital, irb.expected_loss) == pytest.approx((400 * 0.9232 * 0.08, 1.8), rel=1e-4)
    assert (irb.pd_floor, irb.maturity, len(irb.notes)) == (0.0005, "2.5 years", 1)


def test_irb_floors_pd_and_charges_nothing_in_default():
    assert risk_weight({"pd": 0}) == risk_weight({"pd": 0.0003}) == risk_weight({"pd": 0.0005})
    irb = benchmarks_of({"pd": 1}).irb
    assert (irb.capital, irb.expected_loss) == (0, 45)


def test_irb_maturity_is_linear_between_one_and_five_years():
    # At one year the adjustment is 1, which leaves the one-factor VaR less expected loss.
    one_year = benchmarks_of({"maturity": 1, "r2": float(basel_correlation(np.array(0.01)))})
    assert one_year.irb.capital == pytest.approx(one_year.single_factor[0].var - 0.45)
    weights = {maturity: risk_weight({"maturity": maturity}) for maturity in (0.25, 1, 4, 5, 30)}
    assert (weights[1] + weights[4]) / 2 == pytest.approx(ANNEX_5[1.0], abs=0.005)
    assert (weights[0.25], weights[30]) == (weights[1], weights[5])
    assert "2.5 years where it is empty" in benchmarks_of({"maturity": 3}, {}).irb.maturity


def test_irb_substitutes_a_guarantor_only_where_that_helps():
    def guaranteed_by(pd):
        return risk_weight({"guarantor": "G"}, {"id": "G", "ead": 0, "pd": pd, "lgd": 0.4})

    assert guaranteed_by(0.001) == pytest.approx(BASEL_III[0.10], abs=0.005)
    assert guaranteed_by(0.2) == guaranteed_by(1) == risk_weight({})


def test_irb_leaves_out_shorts_and_calls():
    others = [{"ead": -70}, {"instrument": "bond_call", "expiry": 2, "strike": 0.9}]
    irb = benchmarks_of({}, *others).irb
    assert (irb.risk_weighted_assets, len(irb.notes)) == (risk_weight({}), 3)
    assert benchmarks_of(*others).irb is None


# Annex 5 again, at an LGD of 45%: the weights at PDs of 0.1%, 1% and 10%.
@pytest.mark.parametrize(
    ("basel", "weights"),
    [
        ({"class": "sme", "turnover_column": "sales"}, [23.30, 72.40, 146.51]),
        ({"turnover_column": "sales"}, [23.30, 72.40, 146.51]),
        ({"class": "sovereign"}, [29.65, 92.32, 193.09]),
        ({"class": "mortgage"}, [10.69, 56.40, 204.41]),
        ({"class": "other_retail"}, [11.16, 45.77, 75.54]),
        ({"class": "revolving"}, [2.71, 17.22, 83.89]),
    ],
)
def test_each_class_gives_its_published_risk_weights(basel, weights):
    found = [risk_weight({"pd": pd, "sales": 5}, basel=basel) for pd in (0.001, 0.01, 0.1)]
    assert found == pytest.approx(weights, abs=0.01)


def test_the_financial_class_has_a_quarter_more_correlation():
    r2 = 1.25 * float(basel_correlation(np.array(0.01)))
    found = benchmarks_of({"maturity": 1, "r2": r2}, basel={"class": "financial"})
    assert found.irb.capital == pytest.approx(found.single_factor[0].var - 0.45)


def test_the_relief_for_size_ends_at_fifty_million():
    basel = {"class": "sme", "turnover_column": "sales"}
    weights = [risk_weight({"sales": sales}, basel=basel) for sales in (1, 5, "27,5", 50, 900)]
    assert weights[0] == weights[1] < weights[2] < weights[3] == weights[4] == risk_weight({})


def test_each_class_has_its_own_floor_and_retail_no_maturity():
    def weight(name, **row):
        return risk_weight(row, basel={"class": name})

    assert weight("sovereign", pd=0.0003) == pytest.approx(14.44, abs=0.01)
    sovereigns = [weight("sovereign", pd=pd) for pd in (0, 1e-7, 2.9e-6, 3e-6, 1e-5, 1e-4)]
    assert sovereigns[0] == 0
    assert sovereigns == sorted(sovereigns)
    assert weight("revolving", pd=0) == weight("revolving", pd=0.0005) < weight("revolver", pd=0)
    assert weight("revolver", pd=0) == weight("revolving", pd=0.001)
    assert weight("mortgage", maturity=5) == weight("mortgage", maturity=1)


def test_a_mixed_book_is_the_sum_of_its_classes_and_names_them():
    basel = {"class_column": "kind", "classes": {"Homes": "mortgage"}}
    irb = benchmarks_of({"kind": "HOMES"}, {"kind": "revolving"}, {}, basel=basel).irb
    weights = {part.name: part.risk_weighted_assets for part in irb.classes}
    assert weights == pytest.approx({"corporate": 92.32, "mortgage": 56.40, "revolving": 17.22}, abs=0.01)
    assert irb.risk_weighted_assets == pytest.approx(sum(weights.values()))
    assert "corporate, mortgage, revolving" in irb.notes[0]


def test_a_guarantor_brings_its_own_class():
    rows = {"guarantor": "G", "kind": "mortgage"}, {"id": "G", "ead": 0, "pd": 0.0003, "kind": "sovereign"}
    assert risk_weight(*rows, basel={"class_column": "kind"}) == pytest.approx(14.44, abs=0.01)


def test_a_long_rated_book_gives_the_sum_of_its_rows():
    kinds = [{"pd": 0.001, "kind": "mortgage"}, {"pd": 0.01, "kind": "corporate"}, {"pd": 0.1, "kind": "corporate"}]
    long, short = (benchmarks_of(*kinds * times, basel={"class_column": "kind"}) for times in (12_000, 1))
    assert long.irb.capital == pytest.approx(12_000 * short.irb.capital)
    assert long.single_factor[0].var == pytest.approx(12_000 * short.single_factor[0].var)


def test_on_one_factor_the_whole_add_on_is_from_names():
    (level,) = benchmarks_of({"w_A": 1}, {"w_A": 2}).single_factor
    assert (level.sector_add_on, level.name_add_on) == (Estimate.exact(0), level.concentration_add_on)


@pytest.mark.parametrize(("correlation", "copies"), [(0, 1), (0.6, 1), (0.6, 11_000)])
def test_the_sector_add_on_against_quadrature_over_two_factors(correlation, copies):
    def loss(ead, pd, r2, factor):
        return ead * 0.45 * stats.norm.cdf((stats.norm.ppf(pd) + np.sqrt(r2) * factor) / np.sqrt(1 - r2))

    def chance_above(amount):
        first = np.linspace(-8, 8, 4001)
        needed = np.clip((amount - loss(100, 0.01, 0.2, first)) / (60 * 0.45), 0, 1)
        second = (stats.norm.ppf(needed) * np.sqrt(0.7) - stats.norm.ppf(0.02)) / np.sqrt(0.3)
        beyond = stats.norm.sf((second - correlation * first) / np.sqrt(1 - correlation**2))
        return np.trapezoid(beyond * stats.norm.pdf(first), first)

    granular = copies * optimize.brentq(lambda amount: chance_above(amount) - 0.001, 1, 60)
    factors = {"names": ["A", "B"], "correlation": [[1, correlation], [correlation, 1]]}
    rows = [{"w_A": 1}, {"ead": 60, "pd": 0.02, "r2": 0.3, "w_B": 1}] * copies
    (level,) = benchmarks_of(*rows, factors=factors).single_factor
    assert level.sector_add_on.low < granular - level.var < level.sector_add_on.high < 0
    assert level.sector_add_on.high - level.sector_add_on.low < 0.06 * granular
    assert level.name_add_on.value + level.sector_add_on.value == pytest.approx(level.concentration_add_on.value)


def test_the_add_on_is_not_split_where_groups_move_against_each_other():
    factors = {"names": ["A", "B"], "correlation": [[1, -0.8], [-0.8, 1]]}
    (level,) = benchmarks_of({"w_A": 1}, {"ead": 60, "w_B": 1}, factors=factors).single_factor
    assert (level.name_add_on, level.sector_add_on) == (None, None)


def test_basel_correlation():
    assert basel_correlation(np.array([0, np.log(2) / 50, 1])) == pytest.approx([0.24, 0.18, 0.12])


@pytest.mark.parametrize("confidence", [0.9, 0.999])
def test_granular_var_inverts_vasiceks_law(confidence):
    def below(share):
        return stats.norm.cdf((np.sqrt(0.8) * stats.norm.ppf(share) - stats.norm.ppf(0.01)) / np.sqrt(0.2))

    var = 45 * optimize.brentq(lambda share: below(share) - confidence, 1e-9, 0.9)
    (level,) = benchmarks_of({"ead": 30}, {"ead": 70, "count": 9}, confidence=confidence).single_factor
    assert level.var == pytest.approx(var)
    assert level.concentration_add_on.model_dump() == pytest.approx(VAR.shifted(-var).model_dump())


@pytest.mark.parametrize(
    ("pd", "r2", "var"),
    [(0, 0.2, 0), (1, 0.2, 45), (0.01, 0, 0.45), (0.01, 1, 45), (0.001, 1, 0), (0, 1, 0), (1, 1, 45)],
)
def test_granular_var_at_the_edges(pd, r2, var):
    assert benchmarks_of({"pd": pd, "r2": r2}).single_factor[0].var == pytest.approx(var)


def test_granular_var_needs_both_defaults_under_a_guarantee():
    alone = benchmarks_of({}).single_factor[0].var
    backed = benchmarks_of({"guarantor": "G"}, {"id": "G", "ead": 0, "lgd": 0.5})
    assert backed.single_factor[0].var == pytest.approx(alone * (alone / 45) * 0.5)


def test_granular_var_is_absent_where_loss_does_not_follow_the_factor():
    assert benchmarks_of({}, type="student_t", dof=5).single_factor == []
    assert benchmarks_of({}, {"ead": -1}).single_factor == []
    assert benchmarks_of({"w_A": 1}, {"w_A": -1}).single_factor == []
    hedged = benchmarks_of({"obligor": "X"}, {"obligor": "X", "ead": -40})
    assert hedged.single_factor[0].var == pytest.approx(benchmarks_of({"ead": 60}).single_factor[0].var)


def test_herfindahl_counts_obligors_pool_members_and_gross_amounts():
    index = benchmarks_of(
        {"obligor": "X", "ead": 30, "sector": "a"},
        {"obligor": "X", "ead": -20, "sector": "b"},
        {"ead": 40, "count": 4, "sector": "a"},
        {"ead": 10},
    ).herfindahl
    assert index.by_name == pytest.approx(0.5**2 + 4 * 0.1**2 + 0.1**2)
    assert index.by_tag == pytest.approx({"sector": 0.7**2 + 0.2**2 + 0.1**2})
    assert benchmarks_of({"ead": 0}).herfindahl is None
