"""Closed formulas to set beside a result: Basel IRB capital, the infinitely granular VaR, and Herfindahl indices."""

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.arrays import Flags, Floats
from tailcap.portfolio import Portfolio, grouping, grouping_names
from tailcap.schema.result import Benchmarks, GranularLevel, Herfindahl, IrbCapital, Level

# The final Basel III rules for corporate exposures (Basel Framework, CRE31 and CRE32).
_PD_FLOOR = 0.0005
_IRB_CONFIDENCE = 0.999
_DEFAULT_MATURITY, _LEAST_MATURITY, _GREATEST_MATURITY = 2.5, 1.0, 5.0
_ASSETS_PER_CAPITAL = 12.5


def benchmarks(
    portfolio: Portfolio,
    *,
    ead: Floats,
    pd: Floats,
    lgd: Floats,
    r2: Floats | None,
    levels: list[Level],
    single_factor: bool,
) -> Benchmarks:
    """The benchmarks that apply. The arrays are by position, as the model resolved them after any shocks."""
    return Benchmarks(
        irb=_irb(portfolio, ead, pd, lgd),
        single_factor=_granular(portfolio, ead * lgd, pd, r2, levels) if single_factor and r2 is not None else [],
        herfindahl=_herfindahl(portfolio, ead),
    )


def basel_correlation(pd: Floats) -> Floats:
    """The corporate asset correlation: 0.24 at a PD of 0, falling to 0.12."""
    correlation: Floats = 0.24 - 0.12 * np.expm1(-50 * pd) / np.expm1(-50)
    return correlation


def _stressed_pd(pd: Floats, r2: Floats, confidence: float) -> Floats:
    """The PD when the one factor is at its worst of this confidence: Φ((Φ⁻¹(pd) + √r2 Φ⁻¹(α)) / √(1 − r2))."""
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = (ndtri(pd) + np.sqrt(r2) * ndtri(confidence)) / np.sqrt(1 - r2)
    # At r2 = 1 the factor alone decides, and a PD of exactly 1 − α is not yet inside VaR.
    return np.where(r2 < 1, ndtr(distance), pd > (1 - confidence) + 1e-15)


def _of_guarantor(portfolio: Portfolio, by_position: Floats) -> Floats:
    """For each guaranteed position, its guarantor's entry in an array on which an obligor's rows agree."""
    by_obligor = np.empty(len(portfolio.obligor.names))
    by_obligor[portfolio.obligor.codes] = by_position
    return by_obligor[portfolio.guarantor[portfolio.guarantor >= 0]]


def _irb_rates(pd: Floats, lgd: Floats, maturity: Floats) -> tuple[Floats, Floats]:
    """Capital and expected loss per unit of exposure. Capital comes to 0 at a PD of 1."""
    slope = (0.11852 - 0.05478 * np.log(pd)) ** 2
    adjustment = (1 + (maturity - _DEFAULT_MATURITY) * slope) / (1 - 1.5 * slope)
    return lgd * (_stressed_pd(pd, basel_correlation(pd), _IRB_CONFIDENCE) - pd) * adjustment, lgd * pd


def _irb(portfolio: Portfolio, ead: Floats, pd: Floats, lgd: Floats) -> IrbCapital | None:
    counted = (ead > 0) & ~portfolio.is_call
    if not counted.any():
        return None
    floored, dated = np.maximum(pd, _PD_FLOOR), ~np.isnan(portfolio.maturity)
    maturity = np.where(dated, np.clip(portfolio.maturity, _LEAST_MATURITY, _GREATEST_MATURITY), _DEFAULT_MATURITY)
    capital, expected = _irb_rates(floored, lgd, maturity)

    backed = portfolio.guarantor >= 0
    theirs = _irb_rates(_of_guarantor(portfolio, floored), portfolio.guarantor_lgd[backed], maturity[backed])
    # Judged with expected loss, or a guarantor in default, who needs no capital, would look the best of all.
    helps = theirs[0] + theirs[1] < (capital + expected)[backed]
    substituted = np.flatnonzero(backed)[helps]
    capital[substituted], expected[substituted] = theirs[0][helps], theirs[1][helps]

    treatments = {
        f"PD raised to the floor of {_PD_FLOOR:.2%}": counted & (pd < _PD_FLOOR),
        "In default (PD 1), with expected loss but no capital": counted & (pd == 1),
        "Guaranteed, and given the guarantor's PD and guarantor_lgd where that lowers capital plus expected loss": (
            counted & backed
        ),
        "Short, and left out with no offset": ead < 0,
        "Calls, left out since face value is not their exposure": (ead > 0) & portfolio.is_call,
    }
    total = float(ead[counted] @ capital[counted])
    return IrbCapital(
        capital=total,
        risk_weighted_assets=_ASSETS_PER_CAPITAL * total,
        expected_loss=float(ead[counted] @ expected[counted]),
        pd_floor=_PD_FLOOR,
        maturity=_maturity_in_words(dated[counted]),
        notes=[
            "The Basel III corporate formula at 99.9% for every position, with its own correlation and the book's "
            "LGD. No LGD floor, firm-size or financial adjustment, scaling factor or output floor is applied.",
            *(
                f"{treatment}: {rows.sum():,} of {len(rows):,} positions."
                for treatment, rows in treatments.items()
                if rows.any()
            ),
        ],
    )


def _maturity_in_words(dated: Flags) -> str:
    if not dated.any():
        return f"{_DEFAULT_MATURITY} years"
    own = f"each position's maturity, held between {_LEAST_MATURITY:g} and {_GREATEST_MATURITY:g} years"
    return own if dated.all() else f"{own}; {_DEFAULT_MATURITY} years where it is empty"


def _granular(portfolio: Portfolio, loss: Floats, pd: Floats, r2: Floats, levels: list[Level]) -> list[GranularLevel]:
    """The mean loss given the factor's quantile. That is a VaR only if loss rises as the factor falls."""
    backed = portfolio.guarantor >= 0
    if _has_two_sides(portfolio, loss, backed):
        return []
    figures = []
    for level in levels:
        chance = _stressed_pd(pd, r2, level.confidence)
        chance[backed] *= _of_guarantor(portfolio, chance) * portfolio.guarantor_lgd[backed]
        var = float(loss @ chance)
        figures.append(
            GranularLevel(confidence=level.confidence, var=var, concentration_add_on=level.var.shifted(-var))
        )
    return figures


def _has_two_sides(portfolio: Portfolio, loss: Floats, backed: Flags) -> bool:
    """Whether some obligor is held short on balance, or obligors load on the only factor with both signs."""
    net = np.bincount(portfolio.obligor.codes[~backed], loss[~backed])
    weights = portfolio.weights.data
    opposed = len(portfolio.factor_names) == 1 and (weights > 0).any() and (weights < 0).any()
    return bool(opposed or (net < -1e-12 * np.abs(loss).max()).any() or (loss[backed] < 0).any())


def _herfindahl(portfolio: Portfolio, ead: Floats) -> Herfindahl | None:
    """A pool is `count` equal names. The rows that leave a tag empty make one group."""
    gross = np.abs(ead)
    if not gross.any():
        return None
    shares = gross / gross.sum()
    by_obligor = np.bincount(portfolio.obligor.codes, shares / np.sqrt(portfolio.count))
    tags = [name for name in grouping_names(portfolio) if name not in ("position", "obligor")]
    return Herfindahl(
        by_name=float(by_obligor @ by_obligor),
        by_tag={tag: float(np.square(np.bincount(grouping(portfolio, tag).codes + 1, shares)).sum()) for tag in tags},
    )
