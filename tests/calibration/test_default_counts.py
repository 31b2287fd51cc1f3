"""The fit to default counts, against direct integration and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp, ndtr, ndtri

from benchmarks.calibration import gaussian_coverage
from tailcap import InputError, calibrate_defaults
from tailcap.analyses.calibration.intervals import allowed_drop
from tailcap.analyses.calibration.likelihood import Likelihood

OBLIGORS = np.array([[400, 90]] * 8)
DEFAULTS = np.array([[0, 2], [3, 9], [1, 4], [9, 17], [0, 1], [2, 8], [4, 6], [0, 5]])
HEADER = "period,rating,obligors,defaults\n"


def rows(obligors, defaults):
    obligors = np.broadcast_to(obligors, np.shape(defaults))
    return [
        {"period": 2000 + t, "rating": "ABCD"[r], "obligors": int(obligors[t, r]), "defaults": int(count)}
        for (t, r), count in np.ndenumerate(defaults)
    ]


def codes(fit):
    return {warning.code for warning in fit.warnings}


def integrated(obligors, defaults, pds, r2, points=401):
    z, step = np.linspace(-8, 8, points, retstep=True)
    given = ndtr((ndtri(pds) - np.sqrt(r2) * z[:, None, None]) / np.sqrt(1 - r2))
    logs = stats.binom.logpmf(defaults, obligors, given).sum(axis=2) + stats.norm.logpdf(z)[:, None]
    return logsumexp(logs, axis=0, b=step).sum()


def highest(function, start):
    return -optimize.minimize(lambda logs: -function(np.exp(logs)), np.log(start), bounds=[(-9, -0.1)] * len(start)).fun


@pytest.fixture(scope="module")
def fit():
    return calibrate_defaults(rows(OBLIGORS, DEFAULTS))


@pytest.mark.parametrize("r2", [0.001, 0.2, 0.9])
def test_the_likelihood_of_large_pools_with_empty_years_is_the_integral(r2):
    obligors, defaults = np.array([[1e5, 50]] * 3), np.array([[0.0, 0], [700, 3], [1, 0]])
    pds, point = [0.002, 0.03], np.append(ndtri([0.002, 0.03]), np.sqrt(r2 / (1 - r2)))
    if r2 < 0.01:  # else these counts need a factor beyond the grid
        defaults[:, 0] = 170, 260, 200
    found = Likelihood(obligors, defaults).at(point).value
    assert found == pytest.approx(integrated(obligors, defaults, pds, r2, 20_001), abs=1e-4)


def test_the_fit_is_the_maximum_and_its_limits_lie_on_the_profile(fit):
    def height(*point):
        return integrated(OBLIGORS, DEFAULTS, point[:2], point[2])

    assert fit.log_likelihood == pytest.approx(height(*fit.model["pd_by_rating"].values(), fit.r2.value), abs=1e-7)
    assert fit.log_likelihood == pytest.approx(highest(lambda x: height(*x), [0.01, 0.1, 0.1]), abs=1e-5)
    floor = pytest.approx(fit.log_likelihood - allowed_drop(8), abs=1e-3)
    for end in ("low", "high"):
        r2, pd = getattr(fit.r2, end), getattr(fit.pd_by_rating["A"], end)
        assert highest(lambda x, r2=r2: height(*x, r2), [0.01, 0.1]) == floor
        assert highest(lambda x, pd=pd: height(pd, *x), [0.1, 0.1]) == floor


def test_with_one_rating_the_gamma_fit_is_the_negative_binomials():
    counts = DEFAULTS[:, 1]
    gamma = calibrate_defaults(rows(90, counts[:, None])).creditrisk_plus

    def height(variance):  # whatever the variance, the likeliest mean is the sample's
        return stats.nbinom.logpmf(counts, 1 / variance, 1 / (1 + variance * counts.mean())).sum()

    best = optimize.minimize_scalar(lambda variance: -height(variance), bounds=(0.01, 5))
    assert (gamma.variance.value, gamma.log_likelihood) == pytest.approx((best.x, -best.fun), abs=1e-4)
    assert gamma.model["pd_by_rating"]["A"] == pytest.approx(counts.mean() / 90)
    for end in (gamma.variance.low, gamma.variance.high):
        assert height(end) == pytest.approx(-best.fun - allowed_drop(8), abs=1e-4)


def test_huge_pools_give_vasiceks_closed_form():
    probits = -2 + 0.4 * np.random.default_rng(0).standard_normal((12, 1))
    found, variance = calibrate_defaults(rows(1e8, np.round(1e8 * ndtr(probits)))), probits.var()
    assert found.r2.value == pytest.approx(variance / (1 + variance), rel=1e-3)
    assert found.pd_by_rating["A"].value == pytest.approx(ndtr(probits.mean() / np.sqrt(1 + variance)), rel=1e-3)


def test_on_the_boundary_and_with_no_defaults_or_no_survivors():
    found = calibrate_defaults(rows([200, 10**5, 3], [[0, 5000, 3]] * 20))
    assert found.r2.value == found.r2.low == found.creditrisk_plus.variance.value == 0 < found.r2.high
    assert found.log_likelihood == pytest.approx(20 * stats.binom.logpmf(5000, 10**5, 0.05))
    none, every = found.pd_by_rating["A"], found.pd_by_rating["C"]
    assert (none.value, none.low, every.value, every.high) == (0, 0, 1, 1)
    assert (none.high, every.low) == pytest.approx((1 - 0.025 ** (1 / 4000), 0.025 ** (1 / 60)), rel=1e-3)
    assert (found.r2_by_rating["A"].low, found.r2_by_rating["A"].high) == (0, 1)
    assert codes(found) == {"no_defaults", "r2_may_be_zero"}


@pytest.mark.parametrize("r2", [0, 0.12])
def test_intervals_hold_the_truth_in_a_small_sample_of_histories(r2):
    assert np.mean(gaussian_coverage(5, r2, histories=15)[:-1]) >= 0.9


def test_a_history_that_cannot_support_its_figures_says_so(fit):
    assert "short_history" in codes(fit)
    assert "one_factor_misfit" in codes(calibrate_defaults(rows(10**4, [[100, 300], [300, 100]] * 3)))
    cycle = rows(1000, [[5]] * 6 + [[40]] * 6)
    assert codes(calibrate_defaults(cycle[::2] + cycle[1::2])) >= {"periods_not_independent"}
    quarters = [row | {"period": f"{2020 + t // 4}Q{t % 4 + 1}"} for t, row in enumerate(cycle)]
    assert "period_not_a_year" in codes(calibrate_defaults(quarters)) - codes(fit)


def test_the_hash_follows_the_data_and_not_their_form(fit):
    given = rows(OBLIGORS, DEFAULTS)
    text = HEADER + "".join(",".join(map(str, row.values())) + "\n" for row in given[::-1]) + "2000,Total,490,2\n"
    assert calibrate_defaults(text.encode(), {"totals": "drop"}).sha256 == fit.sha256
    assert calibrate_defaults(given[1:]).sha256 != fit.sha256


def test_all_faults_come_by_row_and_column():
    with pytest.raises(InputError) as caught:
        calibrate_defaults(f"{HEADER}1,A,10,11\n1,a,10,1\n2,A,9.5,1\n2,Total,10,1\n,A,10,1\n".encode())
    places = [(fault.row, fault.column) for fault in caught.value.faults]
    assert places == [(2, "defaults"), (3, "rating"), (4, "obligors"), (5, "rating"), (6, "period")]


@pytest.mark.parametrize(
    ("defaults", "cause"), [([[1]], "two periods"), ([[0], [0]], "say nothing"), ([[1]] * 2501, "limits")]
)
def test_a_history_that_cannot_be_fitted_is_refused(defaults, cause):
    with pytest.raises(InputError, match=cause):
        calibrate_defaults(rows(10, defaults))


def test_the_example_gives_back_the_r2_that_it_was_drawn_with():
    found = calibrate_defaults(Path(__file__).parents[2] / "examples/default_counts.csv")
    assert found.r2.low < 0.12 < found.r2.high


def test_a_misspelt_label_does_not_pass_unnoticed(fit):
    first, *rest = rows(OBLIGORS, DEFAULTS)
    as_text = [row | {"period": str(row["period"])} for row in rest]
    assert calibrate_defaults([first | {"period": "2,000.0"}, *as_text]).sha256 == fit.sha256
    assert "rating_seen_once" in codes(calibrate_defaults([first | {"rating": "A."}, *rest]))
    with pytest.raises(InputError, match="as the other periods are"):
        calibrate_defaults([first | {"period": "n/a"}, *as_text])
