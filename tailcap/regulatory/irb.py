"""Basel IRB capital."""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.arrays import Flags, Floats
from tailcap.inputs.basel import CLASSES, FORMULAS, BaselClasses, Formula, basel_classes
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.terms import Terms
from tailcap.portfolio import Portfolio
from tailcap.regulatory.rows import by_row, guarantors, pieces
from tailcap.schema.regulatory import IrbCapital, IrbClass

# The final Basel III rules (Basel Framework, CRE31 and CRE32).
_DEPTH = ndtri(0.999)
_DEFAULT_MATURITY, _LEAST_MATURITY, _GREATEST_MATURITY = 2.5, 1.0, 5.0
_ASSETS_PER_CAPITAL = 12.5
# The maturity term has a pole at a PD of 0.0003%, which only a sovereign can reach. Below this PD it is held.
_LEAST_PD_FOR_MATURITY = 1e-5


def _capital_rate(formula: Formula, pd: Floats, relief: Floats) -> Floats:
    """Per unit of loss in default, at a maturity of one year. It comes to 0 at a PD of 1."""
    r2 = formula.correlation(pd) - relief
    rate: Floats = np.maximum(ndtr((ndtri(pd) + np.sqrt(r2) * _DEPTH) / np.sqrt(1 - r2)) - pd, 0)
    return rate


def _maturity_term(pd: Floats, maturity: Floats) -> Floats:
    years = np.clip(maturity, _LEAST_MATURITY, _GREATEST_MATURITY)
    years[np.isnan(years)] = _DEFAULT_MATURITY
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, _LEAST_PD_FOR_MATURITY))) ** 2
    term: Floats = (1 + (years - _DEFAULT_MATURITY) * slope) / (1 - 1.5 * slope)
    return term


def _irb_rates(classes: BaselClasses, pd: Floats, lgd: Floats, maturity: Floats) -> tuple[Floats, Floats]:
    """Capital and expected loss per unit of exposure."""
    capital, expected = np.empty(len(pd)), np.empty(len(pd))
    for piece in pieces(len(pd)):
        own = classes.take(piece)
        for name, rows in own.each():
            formula = FORMULAS[name]
            floored = np.maximum(pd[piece][rows], formula.pd_floor)
            rate = by_row(partial(_capital_rate, formula), floored, own.relief[rows])
            if formula.has_maturity:
                rate *= _maturity_term(floored, maturity[piece][rows])
            capital[piece][rows], expected[piece][rows] = rate, floored
    capital *= lgd
    expected *= lgd
    return capital, expected


def irb_capital(portfolio: Portfolio, terms: Terms) -> IrbCapital | None:
    ead, pd = terms.ead, terms.pd
    counted = (ead > 0) & ~portfolio.is_call
    if not counted.any():
        return None
    classes = basel_classes(portfolio, terms.model.basel, PositionFaults(portfolio, len(portfolio)), [])
    capital, expected = _irb_rates(classes, pd, terms.lgd, portfolio.maturity)

    backed, backer = guarantors(portfolio)
    theirs = _irb_rates(classes.take(backer), pd[backer], portfolio.guarantor_lgd[backed], portfolio.maturity[backed])
    # Judged with expected loss, or a guarantor in default, who needs no capital, would look the best of all.
    helps = theirs[0] + theirs[1] < capital[backed] + expected[backed]
    capital[backed[helps]], expected[backed[helps]] = theirs[0][helps], theirs[1][helps]

    exposure = ead if counted.all() else ead * counted
    parts, floored = [], np.zeros(len(ead), bool)
    for name, rows in classes.each():
        floor, amounts = FORMULAS[name].pd_floor, exposure[rows]
        floored[rows] = pd[rows] < floor
        if total := float(amounts.sum()):
            own = float(amounts @ capital[rows])
            figures = {"exposure": total, "capital": own, "expected_loss": float(amounts @ expected[rows])}
            parts.append(IrbClass(name=name, risk_weighted_assets=_ASSETS_PER_CAPITAL * own, pd_floor=floor, **figures))
    floors = {part.pd_floor for part in parts}
    floor_in_words = f"the floor of {max(floors):.2%}" if len(floors) == 1 else "the floor of its class"
    treatments = {
        f"PD raised to {floor_in_words}": counted & floored,
        "In default (PD 1), with expected loss but no capital": counted & (pd == 1),
        "Guaranteed, and given the guarantor's PD, class and guarantor_lgd where that lowers capital plus expected "
        "loss": counted[backed],
        "Short, and left out with no offset": ead < 0,
        "Calls, left out since face value is not their exposure": (ead > 0) & portfolio.is_call,
    }
    if "revolving" in classes.used:
        below = counted & (classes.place == CLASSES.index("revolving")) & (pd < FORMULAS["revolver"].pd_floor)
        treatments["Revolving, with a PD below the floor of 0.10% that the class revolver would apply"] = below
    names = ", ".join(part.name for part in parts)
    whose = f"{names} formula at 99.9% for every position" if len(parts) == 1 else f"formulas at 99.9% for {names}"
    with_maturity = np.array([formula.has_maturity for formula in FORMULAS.values()])
    counted &= with_maturity[classes.place if len(classes.used) > 1 else classes.place[0]]
    return IrbCapital(
        capital=sum(part.capital for part in parts),
        risk_weighted_assets=sum(part.risk_weighted_assets for part in parts),
        expected_loss=sum(part.expected_loss for part in parts),
        pd_floor=max(floors),
        maturity=_maturity_in_words(counted, ~np.isnan(portfolio.maturity), parts),
        classes=parts,
        notes=[
            f"The Basel III {whose}, with Basel's own correlation and the book's LGD. No LGD floor, scaling factor or "
            "output floor is applied." + ("" if terms.model.basel else " The model's basel sets other classes."),
            *(
                f"{treatment}: {count:,} of {len(ead):,} positions."
                for treatment, rows in treatments.items()
                if (count := np.count_nonzero(rows))
            ),
        ],
    )


def _maturity_in_words(with_term: Flags, dated: Flags, parts: list[IrbClass]) -> str:
    if not with_term.any():
        return "none, as retail classes have no maturity term"
    words = f"{_DEFAULT_MATURITY} years"
    if (with_term & dated).any():
        own = f"each position's maturity, held between {_LEAST_MATURITY:g} and {_GREATEST_MATURITY:g} years"
        words = f"{own}; {words} where it is empty" if (with_term & ~dated).any() else own
    return words if all(FORMULAS[part.name].has_maturity for part in parts) else f"{words}; none for retail classes"
