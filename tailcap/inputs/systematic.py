"""Each position's r2: its own, the model's, what its weights imply, or Basel's, in that order."""

import numpy as np

from tailcap.arrays import Flags, Floats
from tailcap.inputs.basel import BaselClasses
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.names import listing, look_up, named_column
from tailcap.inputs.weights import Weights, obligor_leaders
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice
from tailcap.schema.models import FactorModel, R2ByColumn

_NEAR_ONE = 0.9  # estimates of asset correlation end at about 0.65
_CURE = 'give an r2 column, or set the model\'s r2 to a number or to "basel"; weights then give only the direction'


def systematic_shares(
    portfolio: Portfolio, model: FactorModel, weights: Weights, variance: Floats, pd: Floats, classes: BaselClasses,
    faults: PositionFaults, warnings: list[Notice],
) -> Floats:  # fmt: skip
    """`variance` is that of each pattern of weights."""
    r2, missing = portfolio.r2, np.isnan(portfolio.r2)
    if not missing.any():
        if model.r2 is not None:
            detail = "The model's r2 is not used: every position has its own. To use it, `ignore` the r2 column."
            warnings.append(Notice(code="unused_field", detail=detail))
    elif isinstance(model.r2, R2ByColumn):
        r2 = np.where(missing, _by_column(portfolio, model.r2, missing, faults), r2)
    elif isinstance(model.r2, float):
        r2 = np.where(missing, model.r2, r2)
    elif model.r2 == "basel" or weights.implied:
        r2 = _one_for_each_obligor(portfolio, np.where(missing, classes.correlation(pd), r2), classes, faults, warnings)
        if model.r2 is None:
            detail = (
                f"{missing.sum():,} positions have neither r2 nor weights, and take the Basel {listing(classes.used)} "
                'correlation. Give an r2 column or the model\'s r2, which may be "basel".'
            )
            warnings.append(Notice(code="basel_correlation", detail=detail))
    else:
        r2 = np.where(missing, _implied(variance.take(weights.pattern), missing, faults, warnings), r2)
    if (unloaded := variance <= 1e-24).any():
        detail = "r2 is above 0 but the row has no factor weight, or its weights cancel"
        faults.add(unloaded[weights.pattern] & (r2 > 1e-24 * missing), "r2", detail, r2)
    return r2


def _by_column(portfolio: Portfolio, table: R2ByColumn, missing: Flags, faults: PositionFaults) -> Floats:
    cells = named_column(portfolio, table.column, "model", "r2", "column")
    r2 = look_up(cells, table.values)
    detail = f"no r2, and the model's r2.values does not have the cell (it has {listing(table.values)})"
    faults.add(missing & np.isnan(r2), table.column, detail, cells)
    if (leader := obligor_leaders(portfolio)) is not None:
        detail = "the model's r2.values gives it another r2 than its obligor's first row"
        faults.add(missing & (np.abs(r2 - r2[leader]) > 0), table.column, detail, cells)
    return r2


def _one_for_each_obligor(
    portfolio: Portfolio, r2: Floats, classes: BaselClasses, faults: PositionFaults, warnings: list[Notice]
) -> Floats:
    """One borrower may have a mortgage and a card, but has only one asset return."""
    if len(portfolio.obligor.names) == len(portfolio) or (len(classes.used) == 1 and "sme" not in classes.used):
        return r2
    highest = np.zeros(len(portfolio.obligor.names))
    np.maximum.at(highest, portfolio.obligor.codes, r2)
    shared = highest.take(portfolio.obligor.codes)
    if len(raised := np.flatnonzero(shared > r2)):
        detail = (
            f"An obligor has one r2, so the Basel r2 of {faults.counted(raised)} is raised to the highest among the "
            "obligor's rows. IRB capital uses each row's own class."
        )
        warnings.append(Notice(code="mixed_classes", detail=detail))
    return shared


def _implied(variance: Floats, missing: Flags, faults: PositionFaults, warnings: list[Notice]) -> Floats:
    detail = f"without r2 the weights are the loadings, and their variance exceeds 1. Either lower them, or {_CURE}"
    faults.add(missing & (variance > 1 + 1e-6), "weights", detail, variance)
    if independent := int((missing & (variance <= 1e-24)).sum()):
        detail = f"{independent:,} positions have neither r2 nor a weight, and so move with no factor."
        warnings.append(Notice(code="no_factors", detail=detail))
    if len(extreme := np.flatnonzero(missing & (variance >= _NEAR_ONE))):
        detail = (
            f"With no r2 the weights are the loadings, which makes r2 = {min(variance[extreme].max(), 1):.3g} in "
            f"{faults.counted(extreme)}: such names all default together when their factor falls. Unless that is "
            f"meant, {_CURE}. If one weight column is the name's own risk, `ignore` it."
        )
        warnings.append(Notice(code="r2_near_one", detail=detail))
    return np.minimum(variance, 1)
