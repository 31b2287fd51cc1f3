"""The law that a model's `lgd` names."""

from tailcap.inputs.terms import Terms
from tailcap.models.contagion import Groups
from tailcap.models.cycle.base import CycleLgd
from tailcap.models.cycle.factor import FactorLgd
from tailcap.models.cycle.frye_jacobs import FryeJacobsLgd
from tailcap.schema.models import Copula, FryeJacobs


def cycle_of(terms: Terms, groups: Groups, dof: float | None) -> CycleLgd | None:
    """None if no position's LGD moves."""
    assert isinstance(terms.model, Copula)
    if (asked := terms.model.lgd) is None:
        return None
    cycle = FryeJacobsLgd(terms) if isinstance(asked, FryeJacobs) else FactorLgd(terms, groups, asked.r2, dof)
    return cycle if cycle.moves.any() else None
