"""A few obligors under a copula or migration: their chances given the factors, and the transforms of their losses."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from tailcap.analyses.quotes.cycle import moving_lgds
from tailcap.analyses.quotes.grid import Grid
from tailcap.analyses.quotes.spreading import beta_rule, spread
from tailcap.arrays import Complexes, Floats, Ints
from tailcap.inputs.names import place_of
from tailcap.inputs.terms import Terms
from tailcap.inputs.transitions import transition_matrix
from tailcap.models.conditional_pd import conditional_pd
from tailcap.models.contagion import Groups, groups_of, row_of_obligor
from tailcap.models.copula.expected_loss import loss_rates
from tailcap.models.migration.valuation import Valuations
from tailcap.models.normal_laws import normal_nodes
from tailcap.schema.models import Migration, StudentT

RETURNS = np.linspace(-8, 8, 129)  # of an obligor's pattern, at which an LGD that moves with it is laid out
_NEVER, _LEAST_SPREAD = 1e15, 1e-7
_RATE_NODES = 201


class Names:
    """States run from the best to default. A copula has two. Amounts are for one member of a pool."""

    def __init__(self, terms: Terms) -> None:
        self.terms, model = terms, terms.model
        self.scale, self.spread = np.sqrt(terms.r2), np.maximum(np.sqrt(1 - terms.r2), _LEAST_SPREAD)
        self._values, self._lgd, self.rate_factor, worse = None, terms.lgd, None, terms.pd[:, None]
        if isinstance(model, Migration):
            self._values = Valuations(terms, model)
            self._lgd, moves = self._values.lgd, transition_matrix(model)[terms.rating, :-1]
            moves = moves * ((1 - terms.pd) / np.maximum(moves.sum(axis=1), 1e-300))[:, None]  # for a shocked PD
            worse = np.minimum(np.cumsum(np.column_stack([moves, terms.pd])[:, :0:-1], axis=1)[:, ::-1], 1)
            self.rate_factor = place_of(model.rates.factor, terms.factors.names, "factor") if model.rates else None
        scores = stdtrit(model.dof, np.clip(worse, 1e-30, 1 - 1e-16)) if isinstance(model, StudentT) else ndtri(worse)
        self.thresholds = np.clip(np.where(worse == 0, -_NEVER, np.where(worse == 1, _NEVER, scores)), -_NEVER, _NEVER)
        self.dof = model.dof if isinstance(model, StudentT) else None
        self._cycle = moving_lgds(terms, lambda: self.groups, self.dof)
        self.moves = self._cycle.moves if self._cycle else np.zeros(len(terms.ead), bool)  # by row: its LGD does

    @cached_property
    def groups(self) -> Groups:
        return groups_of(self.terms, self.dof)

    def default_chance(self, row: int, drift: Floats, shock: Floats, with_parent: bool | None) -> Floats:
        """Under a copula, given whether its parent defaults if it has one."""
        threshold = self.thresholds[row, -1]
        if with_parent is not None:
            threshold = (self.groups.with_parent if with_parent else self.groups.alone)[row]
        return conditional_pd(threshold, self.scale[row] * drift, self.spread[row], shock)

    def chances(self, row: int, drift: Floats, shock: Floats | float, deviation: float | None = None) -> Floats:
        """[state, point] for this row's obligor, where its pattern of weights stands at `drift`."""
        thresholds = self.thresholds[row, :, None]
        worse = conditional_pd(thresholds, self.scale[row] * drift, deviation or self.spread[row], shock)
        chances = np.zeros((len(worse) + 1, len(drift)))
        chances[0], chances[1:] = 1, worse
        chances[:-1] -= worse
        return chances

    def amounts(self, rows: Ints, rates: Floats) -> tuple[Floats, Floats]:
        """[state, row, rate]: the loss at the mean LGD. And [row, rate]: what the LGD multiplies."""
        terms = self.terms
        face, lgd = (terms.ead * terms.guarantor_lgd / terms.count)[rows, None], self._lgd[rows, None]
        if self._values is None:
            return np.stack([0 * face, face * lgd]), face
        kinds = self._values.of_position[rows]
        worth = np.array([self._values.at(state, rates, kinds) for state in range(self.thresholds.shape[1] + 1)])
        at_stake = face * worth[-1]
        worth[-1] *= 1 - lgd
        return face * (self._values.values[kinds, terms.rating[rows], None] - worth), at_stake

    def reach(self, rows: Ints, rates: Floats) -> tuple[Floats, Floats]:
        """By row: the most that it can gain, and lose."""
        losses, at_stake = self.amounts(rows, rates)
        swing = at_stake * ((self.terms.lgd_sd > 0) | self.moves)[rows, None]
        ends = np.concatenate([losses, [losses[-1] + swing * (end - self._lgd[rows, None]) for end in (0, 1)]])
        return np.maximum(-ends.min(axis=(0, 2)), 0), np.maximum(ends.max(axis=(0, 2)), 0)

    def transforms(self, rows: Ints, rates: Floats, grid: Grid, size: int, from_staying: bool = False) -> Complexes:
        """[state, rate, frequency] of what one obligor's rows lose together, or lose beyond staying in its rating."""
        (losses, at_stake), deviation = self.amounts(rows, rates), self.terms.lgd_sd[rows]
        losses = losses.sum(axis=1)
        losses -= losses[self.terms.rating[rows[0]]] * from_staying
        transforms = spread(losses[..., None], np.ones(1), grid, size)
        for place in np.flatnonzero((deviation > 0) & (self._lgd[rows] > 0)):
            cells = np.abs(at_stake[place]).max() / grid.cell
            moves, weights = beta_rule(self._lgd[rows[place]], deviation[place], cells)
            transforms[-1] *= spread(np.outer(at_stake[place], moves), weights, grid._replace(is_lattice=False), size)
        return transforms

    def default_transform(self, rows: Ints, grid: Grid, size: int) -> Complexes:
        """[return, frequency] of what these rows lose in default under a copula: at `RETURNS` if an LGD moves."""
        steady, moving = rows[~self.moves[rows]], rows[self.moves[rows]]
        total = self.transforms(steady, np.zeros(1), grid, size)[-1] if len(steady) else np.ones(1, complex)
        for row, (face,) in zip(moving.tolist(), self.amounts(moving, np.zeros(1))[1], strict=True):
            assert self._cycle
            lgds, chances = self._cycle.laws(row, RETURNS, abs(face) / grid.cell)
            total = total * spread(face * lgds, chances, grid, size)
        return total

    def _loss_rates(self, rows: Ints) -> Floats:
        """Under a copula. Only a guarantee moves them from PD times LGD."""
        terms = self.terms
        rates: Floats = (terms.lgd * terms.pd)[rows]
        for cycle, chosen in ((None, ~self.moves[rows]), (self._cycle, self.moves[rows])):
            chosen &= terms.guarantor[rows] >= 0
            if len(backed := rows[chosen]):
                found = loss_rates(
                    terms, self.groups, cycle, self.dof, backed, row_of_obligor(terms)[terms.guarantor[backed]]
                )
                rates[chosen] = found * terms.guarantor_lgd[backed] * (1 if cycle else terms.lgd[backed])
        return rates

    def expected_losses(self, rows: Ints) -> Floats:
        """By row. Given the rate factor each return is still normal."""
        terms, factors = self.terms, self.terms.factors
        if self._values is None:
            losses: Floats = terms.ead[rows] * self._loss_rates(rows)
            return losses
        rates: Floats = np.zeros(1)
        weights: Floats = np.ones(1)
        ties = np.zeros(factors.patterns.shape[0])
        if self.rate_factor is not None:
            rates, weights = normal_nodes(_RATE_NODES, reach=7)
            ties = factors.patterns @ (factors.space.root.T @ factors.space.root[:, self.rate_factor])
        amounts, means = self.amounts(rows, rates)[0], []
        for place, (row, tie) in enumerate(zip(rows.tolist(), ties[terms.pattern[rows]], strict=True)):
            deviation = max(1 - terms.r2[row] * tie**2, _LEAST_SPREAD**2) ** 0.5
            means.append((self.chances(row, tie * rates, 1.0, deviation) * amounts[:, place]).sum(axis=0) @ weights)
        return np.asarray(np.array(means) * terms.count[rows], float)
