"""The generator, the special functions and the variates, against known answers and SciPy."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from tailcap.kernels import special as ours
from tailcap.kernels.lanes import WIDTH, compress, double, load, quarter, store
from tailcap.kernels.poisson import poisson
from tailcap.kernels.queues import append_lane_by_lane
from tailcap.kernels.random import obligor_bits, philox, random_bits
from tailcap.kernels.severity import severity_sum
from tailcap.kernels.variates import binomial
from tailcap.sampling.normals import standard_normals

BLOCKS = 2000


def lanewise(function, values):
    @numba.njit
    def apply(values, out):
        for row in range(len(values) // WIDTH):
            store(out, row, function(load(values, row)))

    padded = np.resize(values, -(-len(values) // WIDTH) * WIDTH)
    out = np.empty(len(padded))
    apply(padded, out)
    return out[: len(values)]


@numba.njit
def philox_words(counter, key, out):
    store(out, 0, philox(quarter(counter[0]), quarter(counter[1]), quarter(counter[2]), quarter(counter[3]), key))


@pytest.mark.parametrize(
    ("counter", "key", "words"),
    [
        ([0, 0, 0, 0], 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, -1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            0x299F31D0_A4093822,
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_known_answers_of_random123(counter, key, words):
    out = np.zeros(WIDTH, np.uint32)
    philox_words(np.array(counter), key, out)
    assert out.tolist() == np.repeat(words, 16).tolist()


@pytest.mark.parametrize(
    ("function", "truth", "values", "tolerance"),
    [
        (ours.exp, np.exp, np.linspace(-80, 80, 5000), 3e-7),
        (ours.expm1, np.expm1, np.outer([-1, 1], np.geomspace(1e-20, 40, 2500)).ravel(), 4e-7),
        (ours.log, np.log, np.geomspace(1e-35, 1e35, 5000), 3e-7),
        (ours.log1p, np.log1p, np.append(-np.geomspace(1e-20, 0.999, 2500), np.geomspace(1e-20, 1e20, 2500)), 4e-7),
        (ours.normal_cdf, special.ndtr, np.linspace(-6.1, 8, 5000), 3e-6),
        (ours.normal_cdf, special.ndtr, np.linspace(-11.4, -6.1, 5000), 1e-5),
    ],
)
def test_special_functions_keep_their_relative_accuracy(function, truth, values, tolerance):
    values = values.astype(np.float32)
    np.testing.assert_allclose(lanewise(function, values), truth(values.astype(float)), rtol=tolerance)


def test_certain_and_impossible_defaults_have_chances_of_exactly_one_and_zero():
    assert lanewise(ours.normal_cdf, np.float32([-1e27, -12, 12, 1e27])).tolist() == [0, 0, 1, 1]
    least, greatest = lanewise(ours.uniform, np.uint32([0, 2**32 - 1]))
    assert 0 < least < 2e-10
    assert 1 - 1e-7 < greatest < 1


def test_normal_quantiles_hold_out_to_1e_10_in_both_tails():
    lower = np.unique(np.geomspace(1, 2**31, 5000).astype(np.uint32)) - np.uint32(1)
    truth = special.ndtri((lower + 0.5) / 2**32)
    both = lanewise(ours.normal, np.append(lower, ~lower))
    np.testing.assert_allclose(both, np.append(truth, -truth), rtol=1e-6, atol=3e-7)


@pytest.mark.parametrize("append", [compress, append_lane_by_lane])
def test_both_ways_of_packing_lanes_keep_the_picked_ones_in_order(append):
    @numba.njit
    def pack(values, out):
        return append(out, 3, load(values, 0), load(values, 0) > 0.0)

    values, out = np.random.default_rng(0).normal(size=WIDTH).astype(np.float32), np.zeros(2 * WIDTH, np.float32)
    count = pack(values, out)
    assert out[: 3 + count].tolist() == [0, 0, 0, *values[values > 0]]


def test_even_steps_keep_each_draw_uniform_and_spread_a_run_of_them():
    @numba.njit
    def fill(out):
        for key in range(len(out)):
            for block in range(out.shape[1]):
                store(out[key], block, ours.uniform(obligor_bits(3, block, key, 0, True)))

    u = np.empty((100, 256, WIDTH))
    fill(u)
    assert stats.kstest(u[:, 200].ravel(), "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(u[:-1, 200].ravel(), u[1:, 200].ravel())[0, 1]) < 4 / np.sqrt(99 * WIDTH)
    assert (u < 0.1).sum(axis=1).var() < 0.1 * 256 * 0.1 * 0.9


def test_pseudo_random_normals_are_normal_and_independent():
    normals = standard_normals(5, range(BLOCKS), 4, quasi=False)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    neighbours = np.vstack([normals, np.roll(normals[0], 1), np.roll(normals[0], WIDTH)])
    assert np.abs(np.corrcoef(neighbours) - np.eye(6)).max() < 4.5 / np.sqrt(normals.shape[1])


def test_each_lane_of_sobol_points_is_stratified_and_the_lanes_are_independent():
    u = special.ndtr(standard_normals(5, range(256), 32, quasi=True)).reshape(32, 256, WIDTH)
    assert (np.abs(np.sort(u, axis=1) * 256 - np.arange(256)[:, None] - 0.5) < 0.501).all()
    cells = np.floor(u[0] * 16) * 16 + np.floor(u[1] * 16)
    assert np.mean([len(np.unique(lane)) for lane in cells.T]) > 255.9
    assert stats.kstest(u[:, 77].ravel(), "uniform").pvalue > 1e-3


@numba.njit
def draw(kind, first, second, third, out):
    for block in range(len(out) // WIDTH):
        source, u = (3, block, 1, 0), double(ours.uniform(random_bits((3, block, 0, 0), 0)))
        if kind == 0:
            store(out, block, binomial(source, 0, double(first), double(second), u))
        elif kind == 1:
            store(out, block, poisson(source, double(first), u))
        else:
            store(out, block, severity_sum(source, 0, first, second, double(third)))


def sample(kind, first, second=0.0, third=0.0):
    out = np.empty(BLOCKS * WIDTH)
    draw(kind, float(first), float(second), float(third), out)
    return out


def fits(counts, law):
    """The p-value of a test on counts, each spread at random over its own step of the law."""
    spread = law.cdf(counts - 1) + np.random.default_rng(0).random(len(counts)) * law.pmf(counts)
    return stats.kstest(spread, "uniform").pvalue


@pytest.mark.parametrize(("n", "p"), [(5, 0.3), (200, 0.01), (200, 0.97), (1000, 0.4), (1e9, 1e-8), (1e9, 0.02)])
def test_binomial_counts(n, p):
    assert fits(sample(0, n, p), stats.binom(int(n), p)) > 1e-3


@pytest.mark.parametrize("mean", [0.01, 3, 47, 49, 5000, 1e7])
def test_poisson_counts(mean):
    assert fits(sample(1, mean), stats.poisson(mean)) > 1e-3


@pytest.mark.parametrize(("mean", "sd"), [(0.5, 0.25), (0.2, 0.25), (0.7, 0.01)])
def test_beta_lgds(mean, sd):
    size = mean * (1 - mean) / sd**2 - 1
    assert stats.kstest(sample(2, mean, sd, 1), stats.beta(size * mean, size * (1 - mean)).cdf).pvalue > 1e-3


@pytest.mark.parametrize("defaults", [3, 9, 500])
def test_each_member_of_a_pool_draws_its_own_lgd(defaults):
    total = sample(2, 0.4, 0.3, defaults)
    assert total.mean() == pytest.approx(0.4 * defaults, abs=4 * 0.3 * np.sqrt(defaults / len(total)))
    assert total.var() == pytest.approx(0.09 * defaults, rel=0.02)
