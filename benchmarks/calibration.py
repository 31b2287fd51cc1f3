"""How often the calibration's 95% intervals hold the truth, on simulated histories of default counts.

    python -m benchmarks.calibration [HISTORIES]

Exits with 1 if any share is below 90%.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.markdown import table
from tailcap.analyses.calibration.gamma import fit_gamma
from tailcap.analyses.calibration.gaussian import GaussianFit
from tailcap.arrays import Floats

# The first rating expects a default every four years, so many histories show none in it.
PDS, OBLIGORS = np.array([0.0005, 0.01, 0.06]), np.array([500, 800, 300])
PERIODS, R2S, VARIANCES = (5, 10, 30), (0.0, 0.03, 0.12, 0.3), (0.0, 0.2, 1.0)
HISTORIES, LEAST_SHARE = 200, 0.9


def gaussian_counts(random: np.random.Generator, periods: int, r2: float) -> tuple[Floats, Floats]:
    obligors = np.tile(OBLIGORS, (periods, 1))
    pds = ndtr((ndtri(PDS) - np.sqrt(r2) * random.standard_normal((periods, 1))) / np.sqrt(1 - r2))
    return obligors.astype(float), random.binomial(obligors, pds).astype(float)


def gaussian_coverage(periods: int, r2: float, histories: int) -> list[float]:
    """The shares for r2, for r2 from the last rating alone, and for each PD; then the mean estimate of r2."""
    random, rows = np.random.default_rng([periods, round(100 * r2)]), []
    for _ in range(histories):
        obligors, defaults = gaussian_counts(random, periods, r2)
        fit, alone = GaussianFit(obligors, defaults), GaussianFit(obligors[:, -1:], defaults[:, -1:])
        figures = zip([fit.r2, alone.r2, *map(fit.pd, range(len(PDS)))], [r2, r2, *PDS], strict=True)
        rows.append([*(figure.low <= truth <= figure.high for figure, truth in figures), fit.r2.value])
    return list(np.mean(rows, axis=0))


def gamma_coverage(periods: int, variance: float, histories: int) -> float:
    random, held = np.random.default_rng([periods, round(100 * variance)]), 0
    obligors = np.tile(OBLIGORS, (periods, 1)).astype(float)
    for _ in range(histories):
        factors = random.gamma(1 / variance, variance, (periods, 1)) if variance else 1
        figure = fit_gamma(obligors, random.poisson(obligors * PDS * factors).astype(float))[0]
        held += figure.low <= variance <= figure.high
    return held / histories


def main(histories: int) -> bool:
    cases, gamma_cases = list(product(PERIODS, R2S, [histories])), list(product(PERIODS, VARIANCES, [histories]))
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(gaussian_coverage, *zip(*cases, strict=True)))
        gamma = np.reshape(list(pool.map(gamma_coverage, *zip(*gamma_cases, strict=True))), (len(PERIODS), -1))
    table(
        f"One Gaussian factor, {histories} histories to a row",
        ["periods", "true r2", "r2", "r2 of one rating", *(f"PD of {pd:.2%}" for pd in PDS), "mean estimate of r2"],
        (
            [periods, r2, *(f"{share:.1%}" for share in row[:-1]), f"{row[-1]:.3f}"]
            for (periods, r2, _), row in zip(cases, found, strict=True)
        ),
    )
    table(
        "The CreditRisk+ variance",
        ["periods", *(f"variance {variance:g}" for variance in VARIANCES)],
        ([periods, *(f"{share:.1%}" for share in row)] for periods, row in zip(PERIODS, gamma, strict=True)),
    )
    return bool(min(np.array(found)[:, :-1].min(), gamma.min()) >= LEAST_SHARE)


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else HISTORIES))
