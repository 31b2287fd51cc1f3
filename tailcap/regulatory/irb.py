"""Basel IRB capital."""

import numpy as np
from scipy.special import ndtri

from tailcap.arrays import Flags, Floats
from tailcap.inputs.basel import basel_correlation
from tailcap.models.conditional_pd import downturn_pd
from tailcap.portfolio import Portfolio
from tailcap.schema.regulatory import IrbCapital

# The final Basel III rules for corporate exposures (Basel Framework, CRE31 and CRE32).
_PD_FLOOR = 0.0005
_IRB_CONFIDENCE = 0.999
_DEFAULT_MATURITY, _LEAST_MATURITY, _GREATEST_MATURITY = 2.5, 1.0, 5.0
_ASSETS_PER_CAPITAL = 12.5


def of_guarantor(portfolio: Portfolio, by_position: Floats) -> Floats:
    """For each guaranteed position, its guarantor's entry in an array on which an obligor's rows agree."""
    by_obligor = np.empty(len(portfolio.obligor.names))
    by_obligor[portfolio.obligor.codes] = by_position
    return by_obligor[portfolio.guarantor[portfolio.guarantor >= 0]]


def _irb_rates(pd: Floats, lgd: Floats, maturity: Floats) -> tuple[Floats, Floats]:
    """Capital and expected loss per unit of exposure. Capital comes to 0 at a PD of 1."""
    slope = (0.11852 - 0.05478 * np.log(pd)) ** 2
    adjustment = (1 + (maturity - _DEFAULT_MATURITY) * slope) / (1 - 1.5 * slope)
    return lgd * (downturn_pd(pd, basel_correlation(pd), ndtri(_IRB_CONFIDENCE)) - pd) * adjustment, lgd * pd


def irb_capital(portfolio: Portfolio, ead: Floats, pd: Floats, lgd: Floats) -> IrbCapital | None:
    counted = (ead > 0) & ~portfolio.is_call
    if not counted.any():
        return None
    floored, dated = np.maximum(pd, _PD_FLOOR), ~np.isnan(portfolio.maturity)
    maturity = np.where(dated, np.clip(portfolio.maturity, _LEAST_MATURITY, _GREATEST_MATURITY), _DEFAULT_MATURITY)
    capital, expected = _irb_rates(floored, lgd, maturity)

    backed = portfolio.guarantor >= 0
    theirs = _irb_rates(of_guarantor(portfolio, floored), portfolio.guarantor_lgd[backed], maturity[backed])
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
