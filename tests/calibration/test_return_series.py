"""Factor correlations, against pandas and against the truth that the series were drawn from."""

import numpy as np
import pandas as pd
import pytest

from tailcap import InputError, calibrate_returns
from tailcap.checks import check_model
from tailcap.schema.models import Gaussian

LOADINGS = np.linspace(0.3, 0.9, 8)
TRUTH = np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2)


def frame(values):
    return pd.DataFrame(values, pd.date_range("1950-01-31", periods=len(values), freq="ME")).add_prefix("F")


def drawn(length, seed=0):
    return frame(0.05 * np.random.default_rng(seed).multivariate_normal(np.zeros(8), TRUTH, length, method="cholesky"))


def matrix(fit):
    return np.array(fit.model["factors"]["correlation"])


def codes(fit):
    return {warning.code for warning in fit.warnings}


def test_with_gaps_it_is_the_pairwise_correlation_moved_towards_its_mean():
    returns = drawn(200).mask(np.random.default_rng(1).random((200, 8)) < 0.1)
    fit, sample, pairs = calibrate_returns(returns), returns.corr().to_numpy(), ~np.eye(8, dtype=bool)
    expected = (1 - fit.shrinkage) * sample[pairs] + fit.shrinkage * sample[pairs].mean()
    np.testing.assert_allclose(matrix(fit)[pairs], expected)
    assert (fit.observations, codes(fit)) == (200, set())


def test_the_standard_error_is_that_of_normal_theory():
    fit = calibrate_returns(drawn(3000).iloc[:, -2:])
    assert fit.largest_std_error == pytest.approx((1 - TRUTH[-1, -2] ** 2) / np.sqrt(3000), rel=0.1)
    assert fit.shrinkage == 0


def test_a_short_history_is_shrunk_more_and_comes_closer_to_the_truth():
    samples = [drawn(18, seed) for seed in range(20)]
    fits = [calibrate_returns(sample) for sample in samples]
    shrunk = sum(((matrix(fit) - TRUTH) ** 2).sum() for fit in fits)
    assert shrunk < sum(((sample.corr().to_numpy() - TRUTH) ** 2).sum() for sample in samples)
    assert np.mean([fit.shrinkage for fit in fits]) > 0.3 > 0.1 > calibrate_returns(drawn(600)).shrinkage
    assert "short_history" in codes(fits[0])


def test_prices_in_any_order_give_the_correlation_of_their_log_returns():
    prices = np.exp(drawn(60).cumsum())
    prices.iloc[10, 0] = np.nan
    fit = calibrate_returns(prices[::-1], prices=True)
    np.testing.assert_allclose(matrix(fit), matrix(calibrate_returns(np.log(prices).diff())))
    assert (fit.least_overlap, fit.sha256) == (57, calibrate_returns(prices, prices=True).sha256)
    with pytest.raises(InputError, match="look like prices"):
        calibrate_returns(prices)


def test_pairs_that_contradict_each_other_still_give_a_valid_matrix():
    x, gap = np.random.default_rng(0).standard_normal(40), np.full(40, np.nan)
    fit = calibrate_returns(frame(np.block([[x, x, gap], [x, gap, x], [gap, x, -x]]).T))
    assert "correlation_repaired" in codes(fit)
    check_model(Gaussian(**fit.model))
    np.testing.assert_allclose(np.abs(matrix(fit)[np.triu_indices(3, 1)]), 0.5, atol=0.01)


def test_doubtful_series_are_named():
    returns = drawn(60)
    returns.iloc[5, 0], returns.iloc[::2, 1], returns["F2"] = -99.99, 0, 1 + returns["F2"].cumsum()
    said = {warning.code: warning.detail for warning in calibrate_returns(returns).warnings}
    assert "'F0'" in said["outlier"] and "'F1'" in said["stale_series"] and "'F2'" in said["possible_prices"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,A\n2020-01,1\n", "at least two columns"),
        ("date,A,B\n2020-01,1,2\n2020-01,2,1\n", "comes twice"),
        ("date,A,B\n2020-01-31,1,2\nsoon,2,1\n", "row 3, column date"),
        ("date,A,B\n2020,1,\n2021,2,\n2022,-1,\n2023,0,1\n", "too few returns of 'B'"),
        ("date,A,B\n2020,1,.1\n2021,2,.1\n2022,-1,.1\n2023,0,.1\n", "'B' never change"),
    ],
)
def test_bad_series_are_refused_with_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        calibrate_returns(text.encode())


@pytest.mark.parametrize("separator", [";", "\t"])
def test_decimal_commas_are_not_taken_for_separators(separator):
    returns = drawn(12).round(4)
    assert calibrate_returns(returns.to_csv(sep=separator, decimal=",").encode()) == calibrate_returns(returns)
