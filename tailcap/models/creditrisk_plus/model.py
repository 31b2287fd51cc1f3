"""CreditRisk+ prepared for the kernels. Its closed forms are in `poisson_mixture` and `lattice`."""

from functools import cached_property

import numpy as np

from tailcap.arrays import Floats
from tailcap.inputs.classes import classes_of
from tailcap.inputs.terms import Terms
from tailcap.kernels import systematic as rows
from tailcap.kernels.allocate import TailSample
from tailcap.kernels.copula import Draw
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.poisson import COUNTER, PoissonBook, allocate_poisson, fill_gammas, poisson_losses
from tailcap.models.base import LossModel, kernel_loadings, work_space
from tailcap.models.creditrisk_plus.poisson_mixture import PoissonMixture, factor_shares
from tailcap.schema.models import CreditRiskPlus


class CreditRiskPlusModel(LossModel):
    def __init__(self, terms: Terms) -> None:
        assert isinstance(terms.model, CreditRiskPlus)
        self.terms, self.law, self.loss_unit = terms, PoissonMixture.of(terms), terms.model.loss_unit
        self.shares = factor_shares(terms)[0]
        leader = classes_of(terms.obligor)[1]
        self._lay_out(leader[np.argsort(terms.pattern[leader], kind="stable")])
        self.bounded, self.certain = self.law.mean == 0, np.zeros(len(terms.ead), bool)
        counters, key = np.zeros(len(leader), COUNTER), terms.obligor[self.leader]
        counters["amount"], counters["intensity"] = self.law.amount[key], (terms.pd * terms.count)[self.leader]
        counters["key"], counters["loading"] = self.obligor_keys(), terms.pattern[self.leader]
        counters["first_leg"], counters["end_leg"] = self.first_leg[:-1], self.first_leg[1:]
        self.amounts = terms.ead * terms.lgd / terms.count
        self._book = PoissonBook(counters, self.amounts[self.position_of_leg], kernel_loadings(self.shares))

    @cached_property
    def expected_losses(self) -> Floats:
        terms = self.terms
        losses: Floats = terms.ead * terms.lgd * terms.pd * self.shares.sum(axis=1)[terms.pattern]
        return losses

    @cached_property
    def loss_range(self) -> tuple[float, float]:
        return 0.0, self.law.loss_bound(np.log(1e-40)) if self.law.mean else 0.0

    def cost(self, twists: int = 0) -> float:
        return (1.5 * len(self.leader) + 5 * len(self.law.variance)) * 1e-9

    def systematic(self, seed: int, blocks: range, theta: Floats, factor_scale: Floats) -> Floats:
        """Under the twist theta[scenario], which multiplies the factors by factor_scale[factor, scenario]."""
        variance = self.law.variance
        random = np.flatnonzero(variance)
        gammas = np.empty((len(random), len(blocks), WIDTH))
        fill_gammas(seed, blocks.start, 1 / variance[random], gammas)
        factors = factor_scale.reshape(-1, len(blocks), WIDTH).copy()
        factors[random] *= gammas * variance[random, None, None]
        systematic = np.zeros((len(blocks), rows.FACTORS + len(variance), WIDTH), np.float32)
        systematic[:, rows.FACTORS :], systematic[:, rows.THETA] = factors.swapaxes(0, 1), theta.reshape(-1, WIDTH)
        return systematic

    def losses(self, draw: Draw) -> Floats:
        loss = np.empty((len(draw.systematic), WIDTH))
        poisson_losses(self._book, draw.seed, draw.first_block, draw.systematic, loss)
        return loss.ravel()

    def allocate(self, draw: Draw, tail: TailSample, first: int, end: int, out: Floats) -> None:
        allocate_poisson(self._book, draw.systematic, tail, first, end, work_space(out.shape[1], dtype=np.float32), out)
