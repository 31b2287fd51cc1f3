"""Frye and Jacobs's LGD function, laid out for the samplers and `transform`. `models.severity` has the formula."""

import numpy as np

from tailcap.arrays import Floats, Ints, Records
from tailcap.inputs.terms import Terms
from tailcap.kernels.cycle_lgd import CYCLE_LEG, FRYE_JACOBS, STEADY
from tailcap.models.cycle.base import CycleLgd
from tailcap.models.joint_defaults import LEAST_SPREAD, default_thresholds
from tailcap.models.severity import (
    beta_cumulants,
    beta_size,
    frye_jacobs_deviation,
    frye_jacobs_lgd,
    moves_by_frye_jacobs,
)


class FryeJacobsLgd(CycleLgd):
    def __init__(self, terms: Terms) -> None:
        super().__init__(terms, moves_by_frye_jacobs(terms), terms.pd, terms.r2)

    def means(self, kinds: Ints, returns: Floats) -> Floats:
        terms, rows = self.terms, self.first[kinds, None]
        return frye_jacobs_lgd(terms.pd[rows], terms.lgd[rows], terms.r2[rows], returns)

    def cumulants(self, returns: Floats, fineness: int) -> Floats:
        mean = self.means(np.arange(len(self.first)), returns[None]).T
        lgd, lgd_sd = self.terms.lgd[self.first], self.terms.lgd_sd[self.first]
        return beta_cumulants(mean, frye_jacobs_deviation(mean, lgd, lgd_sd))

    def laws_at(self, kinds: Ints, returns: Floats, fineness: int) -> tuple[Floats, Floats, None]:
        mean, rows = self.means(kinds, returns[:, None])[:, 0], self.first[kinds]
        return mean, frye_jacobs_deviation(mean, self.terms.lgd[rows], self.terms.lgd_sd[rows]), None

    def kernel_legs(self, positions: Ints) -> Records:
        terms, legs = self.terms, np.zeros(len(positions), CYCLE_LEG)
        pd, lgd, lgd_sd, r2 = (column[positions] for column in (terms.pd, terms.lgd, terms.lgd_sd, terms.r2))
        legs["kind"], legs["pattern"] = np.where(self.moves[positions], FRYE_JACOBS, STEADY), terms.pattern[positions]
        legs["threshold"], legs["loss_threshold"] = default_thresholds(pd, None), default_thresholds(pd * lgd, None)
        legs["scale"], legs["spread"] = np.sqrt(r2), np.maximum(np.sqrt(1 - r2), LEAST_SPREAD)
        legs["size"][lgd_sd > 0] = np.minimum(beta_size(lgd[lgd_sd > 0], lgd_sd[lgd_sd > 0]), 1e10)
        return legs
