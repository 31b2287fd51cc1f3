"""The conditional PD and the severity each have a kernel form and a NumPy form, which must agree."""

import numba
import numpy as np
import pytest
from scipy import stats

from tailcap.kernels import conditional_pd as kernel_pd
from tailcap.kernels import severity as kernel_severity
from tailcap.kernels.lanes import WIDTH, load, store
from tailcap.kernels.special import normal_cdf
from tailcap.models.conditional_pd import conditional_pd, default_score, downturn_pd
from tailcap.models.severity import beta_size, log_severity_moment
from tests.risk.test_kernels import sample

LGDS = [(0.45, 0.25), (0.1, 0.25), (0.8, 0.02)]


@numba.njit
def scores_and_pds(threshold, shock, drift, spread, out):
    score = kernel_pd.default_score(threshold, load(shock, 0), load(drift, 0), spread)
    store(out, 0, score)
    store(out, 1, normal_cdf(score))


@numba.njit
def beta_sizes(mean, sd, members, out):
    store(out, 0, kernel_severity.beta_size(load(mean, 0), load(sd, 0), load(members, 0)))


@pytest.mark.parametrize("pd", [1e-6, 0.003, 0.5, 0.97])
@pytest.mark.parametrize("r2", [0, 0.2, 0.6])
def test_conditional_pd(pd, r2):
    threshold, spread = np.float32(stats.norm.ppf(pd)), np.float32(np.sqrt(1 - r2))
    drift = (np.sqrt(r2) * np.linspace(-6, 2, WIDTH)).astype(np.float32)
    shock = np.resize([1, 0.3, 1.2], WIDTH).astype(np.float32)
    out = np.empty(2 * WIDTH)
    scores_and_pds(threshold, shock, drift, spread, out)
    arguments = float(threshold), drift.astype(float), float(spread), shock.astype(float)
    assert out[:WIDTH] == pytest.approx(default_score(*arguments), rel=1e-6, abs=1e-6)
    # A float32 score z is out by about 1e-7 · z, which moves Φ(z) by 1e-7 · z² of itself; z reaches 12 here.
    assert out[WIDTH:] == pytest.approx(conditional_pd(*arguments), rel=5e-5, abs=0)


def test_the_downturn_pd_averages_back_to_the_pd():
    depths, weights = np.polynomial.hermite_e.hermegauss(80)
    pd, r2 = np.array([1e-4, 0.02, 0.6]), np.array([0.3, 0.12, 0.5])
    assert weights @ [downturn_pd(pd, r2, depth) for depth in depths] / weights.sum() == pytest.approx(pd)


@pytest.mark.parametrize(("mean", "sd"), LGDS)
def test_beta_size(mean, sd):
    members, out = np.arange(1.0, WIDTH + 1), np.empty(WIDTH)
    beta_sizes(np.full(WIDTH, mean), np.full(WIDTH, sd), members, out)
    assert out == pytest.approx(beta_size(mean, sd / np.sqrt(members)), rel=1e-12)
    law = stats.beta(mean * out[0], (1 - mean) * out[0])
    assert (law.mean(), law.std()) == pytest.approx((mean, sd))


@pytest.mark.parametrize(("mean", "sd"), LGDS)
@pytest.mark.parametrize("defaults", [1, 3])
def test_the_kernels_lgds_have_the_moments_of_the_numpy_form(mean, sd, defaults):
    totals = sample(2, mean, sd, defaults)
    for s in (-2.0, 0.5, 2.0):
        values = np.exp(s * totals)
        moment = np.exp(defaults * log_severity_moment(np.array([s]), np.array([mean]), np.array([sd]))[0])
        assert values.mean() == pytest.approx(moment, abs=4 * stats.sem(values))
