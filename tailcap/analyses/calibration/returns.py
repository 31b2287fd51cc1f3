"""Factor correlations from series with gaps: pair by pair, shrunk towards their mean, and made a valid matrix."""

from collections.abc import Iterator

import numpy as np

from tailcap.analyses.calibration.series import Series, read_series
from tailcap.analyses.calibration.sources import Options, columns_of, named, options_of
from tailcap.arrays import Floats
from tailcap.errors import InputError
from tailcap.inputs.factors import nearest_correlation
from tailcap.portfolio import Limits
from tailcap.schema.base import Notice
from tailcap.schema.calibration import ReturnsFit
from tailcap.version import VERSION

_LEAST_OVERLAP = 4  # a correlation's standard error has n − 3 below the line
_SHORT_HISTORY = 36  # below this a correlation near 0 is not known to within a third
_FLAT = 1e-10  # a variance this small beside the mean square is rounding
_ROUNDING = 1e-10
_OUTLIER_SHARE = 0.5  # of a series' variance, from one return
_PERSISTENT = 0.7  # an autocorrelation that levels have and returns do not
_STALE_SHARE = 0.25
_WEEK_IN_DAYS = 7
_SKIPPED_PERIODS = 1.75  # a step this many times the usual one is two periods or more


def calibrate_returns(
    history: object, options: Options = None, limits: Limits | None = None, *, prices: bool = False
) -> ReturnsFit:
    """The factors' correlation matrix, from a column of dates and a column of returns, or of prices, for each factor.

    The history is a file (a path or bytes), a data frame, a dict of columns or a list of dicts. Raises `InputError`.
    """
    limits = limits or Limits()
    table = columns_of(history, (), options_of(options), limits)
    series = read_series(table, prices, limits)
    present = (~np.isnan(series.returns)).astype(float)
    overlap = present.T @ present
    _check_overlap(series.names, overlap)
    scores = _standardised(series)
    sample = _pairwise(series.names, scores, present, overlap)
    matrix, shrinkage, std_error = _shrunk(sample, scores, present, overlap)
    doubts = [*_of_length(series.names, overlap), *_of_dates(series, prices), *_of_values(series, scores)]
    if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
        given, matrix = matrix, nearest_correlation(matrix)
        detail = (
            "The pairs were seen on different dates, and their correlations contradict each other. The nearest valid "
            f"matrix moves no entry by more than {np.abs(matrix - given).max():.3g}."
        )
        doubts.append(("correlation_repaired", detail))
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return ReturnsFit(
        sha256=series.sha256,
        version=VERSION,
        model={"factors": {"names": series.names, "correlation": matrix.tolist()}},
        warnings=[*table.warnings, *(Notice(code=code, detail=detail) for code, detail in doubts)],
        observations=int((present.sum(axis=1) >= 2).sum()),
        least_overlap=int(overlap.min()),
        shrinkage=shrinkage,
        largest_std_error=std_error,
    )


def _check_overlap(names: list[str], overlap: Floats) -> None:
    need = f"A correlation needs {_LEAST_OVERLAP}. Give more dates, or leave a factor out with the option `ignore`."
    if short := [name for name, count in zip(names, np.diag(overlap), strict=True) if count < _LEAST_OVERLAP]:
        raise InputError(f"There are too few returns of {named(short)}. {need}")
    for i, j in np.argwhere(overlap < _LEAST_OVERLAP)[:1]:
        raise InputError(f"{names[i]!r} and {names[j]!r} have {overlap[i, j]:.0f} returns on the same dates. {need}")


def _standardised(series: Series) -> Floats:
    """With 0 in each gap."""
    variances = np.nanvar(series.returns, axis=0)
    if (flat := np.flatnonzero(variances <= _FLAT * np.nanmean(series.returns**2, axis=0))).size:
        names = named([series.names[factor] for factor in flat])
        raise InputError(f"The returns of {names} never change. Leave that out with the option `ignore`.")
    return np.asarray(np.nan_to_num((series.returns - np.nanmean(series.returns, axis=0)) / np.sqrt(variances)))


def _pairwise(names: list[str], scores: Floats, present: Floats, overlap: Floats) -> Floats:
    """Pearson's correlation of each pair, over the dates that both have."""
    means = scores.T @ present / overlap
    variances = (scores**2).T @ present / overlap - means**2
    for i, j in np.argwhere(variances <= _FLAT)[:1]:
        raise InputError(f"The returns of {names[i]!r} never change on the dates that {names[j]!r} has.")
    return np.asarray((scores.T @ scores / overlap - means * means.T) / np.sqrt(variances * variances.T))


def _shrunk(sample: Floats, scores: Floats, present: Floats, overlap: Floats) -> tuple[Floats, float, float]:
    """The matrix, the shrinkage, and the largest standard error in the sample.

    The target is the mean correlation, since shrinking towards 0 would lower capital. The shrinkage is the share of
    the correlations' spread about their mean that is noise. A date adds xy − r (x² + y²) / 2 to the error of a
    correlation, whatever the law of the returns, and the noise is found from the squares of those terms.
    """
    pairs = ~np.eye(len(sample), dtype=bool)
    squares = scores**2
    fourth, third = (squares**2).T @ present, (squares * scores).T @ scores
    sums = (
        (1 + sample**2 / 2) * (squares.T @ squares) - sample * (third + third.T) + sample**2 / 4 * (fourth + fourth.T)
    )
    variances = np.maximum(sums / (overlap * (overlap - 3)), 0)[pairs]
    # An error that all pairs share moves the target too, and shrinking does not remove it.
    weights = pairs / np.sqrt(overlap * (overlap - 3))
    shared = ((scores @ weights) * scores - (present @ (weights * sample)) * squares).sum(axis=1)
    noise = variances.sum() - shared @ shared / pairs.sum()
    mean = sample[pairs].mean()
    spread = ((sample[pairs] - mean) ** 2).sum()
    shrinkage = float(np.clip(noise / spread, 0, 1)) if spread > _ROUNDING else 0.0
    matrix = np.where(pairs, sample + shrinkage * (mean - sample), 1)
    return matrix, shrinkage, float(np.sqrt(variances.max()))


def _of_length(names: list[str], overlap: Floats) -> Iterator[tuple[str, str]]:
    i, j = divmod(int((overlap + np.diag(np.full(len(names), np.inf))).argmin()), len(names))
    if overlap[i, j] < max(_SHORT_HISTORY, len(names)):
        yield (
            "short_history",
            f"{names[i]!r} and {names[j]!r} have only {overlap[i, j]:.0f} returns in common, in a matrix of "
            f"{len(names)} factors. Shrinking steadies the differences between correlations, but not their level.",
        )
    if overlap[i, j] < overlap.max() / 2:
        yield (
            "uneven_history",
            f"{names[i]!r} and {names[j]!r} share {overlap[i, j]:.0f} dates, and the longest series has "
            f"{overlap.max():.0f}. Correlations from calm years and from a crisis are not alike.",
        )


def _of_dates(series: Series, prices: bool) -> Iterator[tuple[str, str]]:
    steps = np.diff(series.days)
    usual = float(np.median(steps))
    if usual < _WEEK_IN_DAYS - 1:
        yield (
            "daily_returns",
            "Daily returns understate the correlation of markets that close at different hours or trade thinly. "
            "Weekly or monthly ones suit a horizon of a year better.",
        )
    if prices and steps.max() > max(_SKIPPED_PERIODS * usual, _WEEK_IN_DAYS):
        yield (
            "uneven_dates",
            f"Most prices are {usual:.0f} days apart, but some are {steps.max()}. A longer step weighs more.",
        )


def _of_values(series: Series, scores: Floats) -> Iterator[tuple[str, str]]:
    counts, total = (~np.isnan(series.returns)).sum(axis=0), (scores**2).sum(axis=0)
    checks = {
        "outlier": (
            ((scores**2).max(axis=0) > _OUTLIER_SHARE * total) & (counts >= _SHORT_HISTORY / 2),
            "One return makes most of the variance of {}. Look for a split, a slip, or a code such as -99 that "
            "belongs in the option `missing`.",
        ),
        "possible_prices": (
            (scores[1:] * scores[:-1]).sum(axis=0) > _PERSISTENT * total,
            "Each return of {} is close to the one before, as with prices or returns over windows that overlap. "
            "Their correlations may be spurious.",
        ),
        "stale_series": (
            (series.returns == 0).sum(axis=0) > _STALE_SHARE * counts,
            "Many returns of {} are exactly 0. Stale prices, or gaps filled with 0, pull correlations towards 0.",
        ),
    }
    for code, (doubtful, detail) in checks.items():
        if doubtful.any():
            yield code, detail.format(named([series.names[factor] for factor in np.flatnonzero(doubtful)]))
