"""The complex arithmetic behind `transform`, far from the origin, against NumPy and quadrature."""

import numba
import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal

from tailcap.kernels.complex import exp, get, keep, log, power
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.outcomes import beta_transforms

COUNT = 100 * WIDTH


@numba.njit
def exp_log_power(z, exponent, out):
    for row in range(len(z)):
        keep(out[0], row, exp(get(z, row)))
        keep(out[1], row, log(get(z, row)))
        keep(out[2], row, power(get(z, row), exponent))


def ours(z, exponent=1):
    rows = np.resize(z, COUNT).reshape(-1, WIDTH)
    out = np.empty((3, len(rows), 2, WIDTH))
    exp_log_power(np.stack([rows.real, rows.imag], axis=1), exponent, out)
    values = out.swapaxes(2, 3).copy().view(complex).reshape(3, -1)[:, : len(z)]
    return dict(zip(("exp", "log", "power"), values, strict=True))


def test_exp_keeps_its_digits_after_a_hundred_million_turns():
    random = np.random.default_rng(0)
    z = random.uniform(-690, 690, COUNT) + 1j * random.choice([-1, 1], COUNT) * 10 ** random.uniform(-9, 9, COUNT)
    np.testing.assert_allclose(ours(z)["exp"], np.exp(z), rtol=2e-15)


def test_exp_neither_overflows_nor_wraps_around():
    small, large = np.abs(ours(np.array([-1e6 + 1j, 1e6 + 1j]))["exp"])
    assert small < 1e-300
    assert 1e300 < large < np.inf


def test_log_holds_in_every_octant_and_on_the_axes():
    random = np.random.default_rng(0)
    angles = np.append(random.uniform(-np.pi, np.pi, COUNT - 23), np.arange(-7, 8) * np.pi / 8)
    z = np.append(
        10 ** random.uniform(-140, 140, len(angles)) * np.exp(1j * angles),
        [1, -1, 1j, -1j, 1 + 1j, -1 - 1j, -1 + 1e-200j, -1 - 1e-200j],
    )
    got, truth = ours(z)["log"], np.log(z)
    np.testing.assert_allclose(got.real, truth.real, rtol=1e-15, atol=1e-15)
    np.testing.assert_allclose(got.imag, truth.imag, rtol=0, atol=1e-15)


@pytest.mark.parametrize("exponent", [1, 2, 3, 1000, 2**20 - 1, 2**20])
def test_a_power_loses_no_more_than_a_rounding_for_each_factor(exponent):
    random = np.random.default_rng(0)
    z = np.exp(random.uniform(-50, 50, COUNT) / exponent + 1j * random.uniform(-np.pi, np.pi, COUNT))
    np.testing.assert_allclose(ours(z, exponent)["power"], z**exponent, rtol=2e-15 * exponent)


def beta_rule(a, b, nodes=240):
    """Gauss's rule by Golub and Welsch, which keeps more digits than SciPy's where the density has poles."""
    n, size = np.arange(1, nodes), a + b
    odd = np.append(a / size, (n + a) * (n + size - 1) / ((2 * n + size - 1) * (2 * n + size)))
    even = n * (n + b - 1) / ((2 * n + size - 2) * (2 * n + size - 1))
    shares, vectors = eigh_tridiagonal(odd + np.append(0, even), np.sqrt(odd[:-1] * even))
    return shares, vectors[0] ** 2


@pytest.mark.parametrize("tilt", [-8.0, 0.0, 25.0])
def test_the_beta_transform_holds_out_to_a_hundred_turns(tilt):
    laws = [(0.05, 0.1), (0.5, 0.5), (1, 1), (2.3, 2.8), (0.3, 9), (9, 0.3), (40, 60)]
    exposures = np.resize([1, -1, 0.37, 1e-3, -1e-9], WIDTH)
    a, b = np.resize(laws, (WIDTH, 2)).T.copy()
    s = tilt + 1j * np.linspace(0, 200 * np.pi, 150)
    values, slopes = np.empty((2, len(s), 2, WIDTH))
    beta_transforms(exposures, a, a + b, s, values, slopes)
    rules = {law: beta_rule(*law) for law in laws}
    for lane, exposure in enumerate(exposures[: 5 * len(laws)]):
        shares, weights = rules[a[lane], b[lane]]
        terms = np.exp(np.outer(s, exposure * shares)) * weights
        for got, truth in ((values, terms.sum(axis=1)), (slopes, terms @ (exposure * shares))):
            error = np.abs(got[:, 0, lane] + 1j * got[:, 1, lane] - truth)
            assert error.max() <= 1e-10 * abs(truth[0]), (a[lane], b[lane], exposure)
