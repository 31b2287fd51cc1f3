"""Control variates, against a case whose mean and residual are known."""

import numpy as np
import pytest

from tailcap.measures.controls import controlled_mean


def test_the_error_falls_to_that_of_what_the_controls_leave_and_the_intervals_hold():
    random, found = np.random.default_rng(0), []
    for _ in range(500):
        controls = np.array([random.normal(size=64), random.exponential(size=64) - 1])
        found.append(controlled_mean(7 + [30, -20] @ controls + random.normal(size=64), controls))
    values, errors, slopes = map(np.array, zip(*found, strict=True))
    assert values.std() == pytest.approx(1 / 8, rel=0.15)
    assert 0.92 <= np.mean(np.abs(values - 7) <= 2 * errors) <= 0.98
    assert slopes.mean(axis=0) == pytest.approx([30, -20], abs=0.05)


@pytest.mark.parametrize("scatter", [0, 1e-14])
def test_a_control_that_is_all_bias_is_not_used(scatter):
    random = np.random.default_rng(0)
    values = random.normal(size=64)
    found = controlled_mean(values, 1e-10 + scatter * random.normal(size=(1, 64)))
    assert (found.value, found.std_error) == pytest.approx((values.mean(), values.std(ddof=1) / 8))
