"""Books on which importance sampling lies, and what the intervals and warnings say of them."""

import numpy as np
import pytest
from scipy import stats

from reference.book import names
from reference.enumeration import Law, conditional_pds, copula_law, homogeneous_law
from reference.papers import homogeneous, lumpy
from tests.risk.helpers import agrees, assert_matches, codes, outcome, result, sectors

# `auto` takes `transform` on nearly all of these, and would take the mixture if it could not.
AUTO_AND_ITS_SAMPLER = pytest.mark.parametrize("method", ["auto", "mixture"])
TWO_SIDED = [
    {"id": "up", "ead": 300, "count": 300, "lgd": 1, "pd": 0.01, "r2": 0.3, "w_A": 1},
    {"id": "down", "ead": 280, "count": 280, "lgd": 1, "pd": 0.01, "r2": 0.3, "w_A": -1},
]


def whole_number_law(rows):
    """By convolution, for equal rows too many to enumerate."""
    pds, weight = conditional_pds(rows)
    size = sum(row["ead"] for row in rows) + 1
    roots = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    transform = np.ones((len(weight), len(roots)), complex)
    for row, pd in zip(rows, pds.T, strict=True):
        count = row.get("count", 1)
        transform *= (1 + pd[:, None] * (roots ** (row["ead"] // count) - 1)) ** count
    return Law(np.arange(size, dtype=float)[:, None], np.maximum(np.fft.irfft(weight @ transform, size), 0))


@AUTO_AND_ITS_SAMPLER
def test_auto_finds_both_sides_of_one_factor(method):
    assert_matches(result(TWO_SIDED, method=method, confidence=[0.99, 0.9999]), whole_number_law(TWO_SIDED))


@AUTO_AND_ITS_SAMPLER
def test_auto_finds_regions_at_right_angles(method):
    rows = [TWO_SIDED[0] | {"w_B": 0}, TWO_SIDED[1] | {"w_A": 0, "w_B": 1}]
    one, other = (homogeneous_law(row["count"], 0.01, 0.3) for row in rows)
    chance = np.convolve(one.chance, other.chance)
    answer = result(rows, method=method)
    assert "2 loss regions" in result(rows, scenarios=64).run.method_reason
    assert_matches(answer, Law(np.arange(len(chance), dtype=float)[:, None], chance))


@pytest.mark.parametrize("r2", [0, 0.3, 0.9])
@pytest.mark.parametrize("pd", [1e-7, 2e-4])
@AUTO_AND_ITS_SAMPLER
def test_auto_sees_one_huge_highly_rated_name(method, pd, r2):
    giant = {"id": "giant", "ead": 1e5, "lgd": 1, "pd": pd, "r2": r2}
    rows = [{"ead": 1, "lgd": 1, "pd": 0.01, "r2": 0.09, "id": str(i)} for i in range(1000)]
    answer = result([*rows, giant], method=method)
    assert answer.run.converged
    assert_matches(answer, homogeneous_law(1000, 0.01, 0.09, giant))


@pytest.mark.parametrize("dof", [None, 5], ids=["gaussian", "student_t"])
def test_lines_integrate_out_a_few_large_names(dof):
    rows = [{"id": "loans", "ead": 300, "count": 300, "lgd": 1, "pd": 0.02, "r2": 0.3}]
    rows += [{"id": f"big{i}", "ead": ead, "lgd": 1, "pd": 0.001, "r2": 0.2} for i, ead in enumerate((70, 150))]
    answer = outcome(rows, method="line", model={"type": "student_t", "dof": dof} if dof else {}, scenarios=4096)
    assert answer.fit.parameters["names_integrated_out"] > 0
    assert_matches(answer.result, copula_law(rows, dof))


@AUTO_AND_ITS_SAMPLER
def test_auto_copes_with_a_dozen_sovereigns(method):
    random = np.random.default_rng(1)
    rows = [{"id": "loans", "ead": 500, "count": 500, "lgd": 1, "pd": 0.01, "r2": 0.1}]
    for i in range(12):
        sovereign = {"ead": int(random.integers(30, 400)), "pd": 10 ** random.uniform(-5, -3), "r2": 0.4}
        rows.append({"id": f"S{i}", "lgd": 1, **sovereign})
    assert_matches(result(rows, method=method, confidence=[0.999, 0.9999]), whole_number_law(rows))


@AUTO_AND_ITS_SAMPLER
def test_auto_finds_safe_clusters_that_show_only_far_beyond_var(method):
    def weights(factor):
        return {f"w_F{j}": float(j == factor) for j in range(11)}

    rows = [{"ead": 1000, "count": 1000, "lgd": 1, "pd": 0.01, "r2": 0.09, **weights(0)}]
    rows += [{"ead": 1, "lgd": 1, "pd": 5e-6, "r2": 0.9, **weights(1 + i % 10)} for i in range(3000)]
    chance = homogeneous_law(1000, 0.01, 0.09).chance
    for _ in range(10):
        chance = np.convolve(chance, homogeneous_law(300, 5e-6, 0.9).chance)
    assert_matches(result(rows, method=method), Law(np.arange(len(chance), dtype=float)[:, None], chance))


@AUTO_AND_ITS_SAMPLER
def test_auto_follows_each_of_many_independent_sectors(method):
    """The tail is any one sector failing alone."""
    rows = [
        {"ead": 40, "count": 40, "lgd": 1, "pd": 1e-4, "r2": 0.7, **{f"w_F{j}": float(i == j) for j in range(60)}}
        for i in range(60)
    ]
    chance = np.ones(1)
    for _ in rows:
        chance = np.convolve(chance, homogeneous_law(40, 1e-4, 0.7).chance)
    answer = result(rows, method=method, confidence=[0.9999], scenarios=None if method == "auto" else 16384)
    assert answer.run.method == "transform" if method == "auto" else answer.levels[0].effective_tail_size > 300
    assert_matches(answer, Law(np.arange(len(chance), dtype=float)[:, None], chance))


@AUTO_AND_ITS_SAMPLER
def test_auto_sees_a_rare_name_whose_positions_hedge_each_other_only_on_average(method):
    leg = {"obligor": "hedged", "lgd": 0.5, "lgd_sd": 12**-0.5, "pd": 1e-4, "r2": 0}
    rows = [{"id": "loans", "ead": 1000, "count": 1000, "lgd": 1, "pd": 0.01, "r2": 0.09}]
    rows += [leg | {"id": "long", "ead": 2000}, leg | {"id": "short", "ead": -2000}]
    triangle = 1e-4 * (2000 - np.abs(np.arange(-2000, 2001))) / 2000**2  # the difference of two uniform LGDs
    triangle[2000] += 1 - 1e-4
    chance = np.convolve(homogeneous_law(1000, 0.01, 0.09).chance, triangle)
    assert agrees(
        result(rows, method=method).levels[0].es, Law(np.arange(len(chance))[:, None] - 2000.0, chance).es(0.999)
    )


@AUTO_AND_ITS_SAMPLER
def test_auto_copes_with_no_correlation(method):
    answer = result(names(5000, ead=1.0, lgd=1.0, pd=0.01, r2=0.0), method=method, confidence=[0.9999])
    assert_matches(answer, Law(np.arange(200.0)[:, None], stats.binom.pmf(np.arange(200), 5000, 0.01)))
    assert answer.run.scenarios == 0 if method == "auto" else answer.levels[0].variance_gain > 500


def test_a_forced_shift_that_misses_a_region_warns_and_still_holds_the_truth():
    answer, law = result(TWO_SIDED, method="mean_shift", scenarios=5000), whole_number_law(TWO_SIDED)
    assert "missed_region" in codes(answer)
    assert not answer.run.converged
    assert agrees(answer.levels[0].var, law.var(0.999))
    assert agrees(result(TWO_SIDED, method="mean_shift", precision=0.03).levels[0].var, law.var(0.999))


def test_a_shift_that_misses_nothing_does_not_warn():
    assert "missed_region" not in codes(result(homogeneous(), method="mean_shift"))


def test_too_few_plain_scenarios_leave_the_interval_open():
    answer = result(homogeneous(), method="plain", scenarios=100, confidence=[0.9999])
    assert answer.run.scenarios == 128
    assert answer.levels[0].var.high == answer.levels[0].es.high == 1000


def test_a_fixed_count_that_leaves_a_thin_tail_warns():
    assert "thin_tail" in codes(result(homogeneous(), method="plain", scenarios=8192))
    assert "thin_tail" not in codes(result(homogeneous(), scenarios=8192))


def test_var_on_a_jump_stops_and_warns():
    answer = result([{"ead": 10, "lgd": 1, "pd": 0.001, "r2": 0.2}, {"ead": 1, "lgd": 1, "pd": 1, "r2": 0.2}])
    var = answer.levels[0].var
    assert "var_on_jump" in codes(answer)
    assert (var.low, var.high, answer.run.converged) == (1, 11, True)


def test_capital_below_zero_warns():
    answer = result([{"ead": 1e6, "lgd": 1, "pd": 1e-5, "r2": 0.2}])
    assert answer.levels[0].economic_capital.value == pytest.approx(-10)
    assert "negative_capital" in codes(answer)


@pytest.mark.parametrize("cap", [{"max_scenarios": 1000}, {"max_seconds": 0.01}])
def test_a_capped_run_says_that_it_has_not_converged(cap):
    answer = result(lumpy(), method="mixture", precision=1e-4, **cap)
    assert not answer.run.converged
    assert "not_converged" in codes(answer)
    assert answer.run.scenarios <= cap.get("max_scenarios", 10**6)


@pytest.mark.parametrize("method", ["line", "mixture"])
def test_intervals_hold_the_truth_about_95_times_in_100(method):
    rows = [{"id": "p", "ead": 300, "count": 300, "lgd": 1, "pd": 0.02, "r2": 0.15}]
    truth, request = copula_law(rows).es(0.999), {"method": method, "scenarios": 1024}
    fit = outcome(rows, **request).fit
    estimates = [result(rows, fit=fit, seed=seed, **request).levels[0].es for seed in range(150)]
    assert np.mean([estimate.low <= truth <= estimate.high for estimate in estimates]) >= 0.9
    claimed, scatter = np.mean([e.std_error for e in estimates]), np.std([e.value for e in estimates])
    assert 0.8 < claimed / scatter < 1.25


def test_the_diagnostics_of_plain_sampling_are_those_of_equal_weights():
    answer = result(sectors(300), method="plain", scenarios=200_000)
    level = answer.levels[0]
    assert level.effective_tail_size == pytest.approx(200, abs=3)
    assert level.largest_weight_share == pytest.approx(1 / level.effective_tail_size)
    assert 0.55 < level.variance_gain < 1.8
    assert answer.run.convergence[-1].var == level.var
