"""Calibration to default counts, and the doubts that a history raises."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, ndtri

from tailcap.analyses.calibration.counts import COLUMNS, Counts, read_counts
from tailcap.analyses.calibration.gamma import fit_gamma
from tailcap.analyses.calibration.gaussian import GaussianFit
from tailcap.analyses.calibration.intervals import estimate
from tailcap.analyses.calibration.sources import Options, columns_of, named, options_of
from tailcap.portfolio import Limits
from tailcap.schema.base import Notice
from tailcap.schema.calibration import DefaultsFit, GammaFit
from tailcap.schema.estimate import Estimate
from tailcap.version import VERSION

_SHORT_HISTORY = 10  # periods; fewer may hold no recession
_FEW_DEFAULTS = 10  # below this, a PD's interval spans a factor of four or so
_WIDE_R2 = 0.2  # an interval this wide spans all of Basel's correlations, from 0.03 to 0.24
_YEAR_IN_DAYS = (350, 380)
_ENOUGH_FOR_PEARSON = 5  # expected defaults, and survivors, in a cell
_MISFIT_LEVEL = 0.001
_PERSISTENCE_LEVEL = 0.025


def calibrate_defaults(history: object, options: Options = None, limits: Limits | None = None) -> DefaultsFit:
    """PDs, asset correlation and the CreditRisk+ variance, from the columns period, rating, obligors and defaults.

    The history is a file (a path or bytes), a data frame, a dict of columns or a list of dicts. Raises `InputError`.
    """
    reading = options_of(options)
    table = columns_of(history, COLUMNS, reading, limits or Limits())
    counts = read_counts(table, reading)
    fit = GaussianFit(counts.obligors, counts.defaults)
    pds = {rating: fit.pd(place) for place, rating in enumerate(counts.ratings)}
    own_r2 = {rating: _r2_alone(counts, place) for place, rating in enumerate(counts.ratings)}
    doubts = [*_of_periods(counts, fit), *_of_pds(counts), *_of_r2(fit.r2, own_r2), *_of_one_factor(counts, fit)]
    return DefaultsFit(
        sha256=counts.sha256,
        version=VERSION,
        model={"pd_by_rating": {rating: pd.value for rating, pd in pds.items()}, "r2": fit.r2.value},
        warnings=[*table.warnings, *(Notice(code=code, detail=detail) for code, detail in doubts)],
        periods=len(counts.periods),
        pd_by_rating=pds,
        r2=fit.r2,
        r2_by_rating=own_r2,
        log_likelihood=fit.best.value,
        creditrisk_plus=_creditrisk_plus(counts),
    )


def _r2_alone(counts: Counts, rating: int) -> Estimate:
    if not counts.mixed[rating] or np.count_nonzero(counts.obligors[:, rating]) < 2:
        return estimate(0, 0, 1)
    return GaussianFit(counts.obligors[:, [rating]], counts.defaults[:, [rating]]).r2


def _creditrisk_plus(counts: Counts) -> GammaFit:
    # A rating in which all default, such as D, never moves, and would pass for evidence of a calm factor.
    mixed, pds = counts.mixed, counts.defaults.any(axis=0).astype(float)
    variance, pds[mixed], height = fit_gamma(counts.obligors[:, mixed], counts.defaults[:, mixed])
    by_rating = dict(zip(counts.ratings, np.minimum(pds, 1).tolist(), strict=True))
    model = {"type": "creditrisk_plus", "pd_by_rating": by_rating, "variances": {"common": variance.value}}
    return GammaFit(variance=variance, log_likelihood=height, model=model)


def _of_periods(counts: Counts, fit: GaussianFit) -> Iterator[tuple[str, str]]:
    periods = len(counts.periods)
    if periods < _SHORT_HISTORY:
        yield (
            "short_history",
            f"There are only {periods} periods. They may hold no downturn, and r2 tends to come out too low.",
        )
    if counts.starts:
        days = float(np.median(np.diff([start.toordinal() for start in counts.starts])))
        if not _YEAR_IN_DAYS[0] <= days <= _YEAR_IN_DAYS[1]:
            yield (
                "period_not_a_year",
                f"The periods start about {days:.0f} days apart. The PDs and r2 are for one period, and a model takes "
                "those of a year. If these are yearly cohorts that overlap, the intervals are too narrow.",
            )
    factors = fit.best.factors - fit.best.factors.mean()
    if periods >= _SHORT_HISTORY and fit.r2.value > 0:
        persistence = float(factors[1:] @ factors[:-1] / (factors @ factors))
        if (persistence + 1 / periods) * math.sqrt(periods) > -ndtri(_PERSISTENCE_LEVEL):
            yield (
                "periods_not_independent",
                f"Bad periods follow each other: the factor's autocorrelation is {persistence:.2f}. The fit takes "
                "periods as independent, so its intervals are too narrow.",
            )


def _of_pds(counts: Counts) -> Iterator[tuple[str, str]]:
    totals = dict(zip(counts.ratings, counts.defaults.sum(axis=0), strict=True))
    if once := [counts.ratings[r] for r in np.flatnonzero(np.count_nonzero(counts.obligors, axis=0) == 1)]:
        yield "rating_seen_once", f"Only one period has {named(once)}. Is that another rating, spelt differently?"
    if none := [rating for rating, total in totals.items() if not total]:
        yield (
            "no_defaults",
            f"No default was seen in {named(none)}. The likeliest PD is then 0, and `model` holds that, which needs no "
            "capital. Replace it with a floor or with the interval's upper end.",
        )
    if few := [rating for rating, total in totals.items() if 0 < total < _FEW_DEFAULTS]:
        yield "few_defaults", f"Each PD of {named(few)} rests on fewer than {_FEW_DEFAULTS} defaults. See its interval."


def _of_r2(r2: Estimate, own: dict[str, Estimate]) -> Iterator[tuple[str, str]]:
    if r2.low == 0:
        yield (
            "r2_may_be_zero",
            f"These counts cannot tell r2 from 0, nor from {r2.high:.3g}. That is no evidence that defaults are "
            f"independent, and capital at the likeliest value, {r2.value:.3g}, may be far too low.",
        )
    elif r2.high - r2.low > _WIDE_R2:
        yield "r2_imprecise", f"r2 may be anywhere from {r2.low:.3g} to {r2.high:.3g}. Work out capital at both ends."
    if apart := [rating for rating, alone in own.items() if alone.low > r2.high or alone.high < r2.low]:
        yield "r2_differs_by_rating", f"The counts of {named(apart)} do not fit the common r2. See `r2_by_rating`."


def _of_one_factor(counts: Counts, fit: GaussianFit) -> Iterator[tuple[str, str]]:
    """Pearson's test of what is left once each period's factor is known."""
    pds = fit.conditional_pds
    large = counts.obligors * np.minimum(pds, 1 - pds) >= _ENOUGH_FOR_PEARSON
    freedom = int(large.sum() - large.any(axis=1).sum() - large.any(axis=0).sum() + 1)
    expected = (counts.obligors * pds)[large]
    pearson = float(((counts.defaults[large] - expected) ** 2 / (expected * (1 - pds[large]))).sum())
    if freedom > 1 and chdtrc(freedom, pearson) < _MISFIT_LEVEL:
        yield (
            "one_factor_misfit",
            f"The ratings do not move as one factor with one r2 would move them (χ² is {pearson:,.0f} on {freedom} "
            "degrees of freedom). The intervals take that model as true. See `r2_by_rating`.",
        )
