"""Rating migration: an obligor's asset return decides its rating at the horizon, and its positions are revalued."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, ndtri

from tailcap.arrays import Flags, Floats, Ints, sums_by
from tailcap.inputs.classes import classes_of, size_classes
from tailcap.inputs.names import place_of
from tailcap.inputs.terms import Terms
from tailcap.inputs.transitions import transition_matrix
from tailcap.kernels import systematic as rows
from tailcap.kernels.allocate import TailSample, allocate_migration
from tailcap.kernels.copula import Draw
from tailcap.kernels.lanes import WIDTH
from tailcap.kernels.migration import (
    FIRST_SHIFT,
    HOLDING,
    ISSUER,
    Market,
    MigrationBook,
    migration_forcing_ratios,
    migration_losses,
    migration_summary,
)  # fmt: skip
from tailcap.kernels.twist import PLANES, Buckets
from tailcap.models.base import MOST_BUCKETS, FactorLossModel, LogMoment, work_space
from tailcap.models.conditional_pd import conditional_pd
from tailcap.models.joint_defaults import NEVER
from tailcap.models.migration.units import migration_units
from tailcap.models.migration.valuation import Valuations
from tailcap.models.normal_laws import normal_nodes
from tailcap.models.severity import log_severity_moment
from tailcap.models.units import Units
from tailcap.schema.models import Migration

_LARGEST_RATE_MOVE = 14.0  # deviations; further out the series for bond prices runs away
# Expected losses take so many (kind of position, node) cells, within these counts of nodes: accuracy against time.
_QUADRATURE_CELLS, _RATE_NODES = 2e5, (41, 1601)
_KINDS_AT_ONCE = 10_000  # bounds that quadrature's memory


class MigrationModel(FactorLossModel):
    """States run from the best rating to default, which is the last."""

    def __init__(self, terms: Terms) -> None:
        model = terms.model
        assert isinstance(model, Migration)
        self.valuations = valuations = Valuations(terms, model)
        terms = replace(terms, lgd=valuations.lgd, lgd_sd=np.where(valuations.lgd > 0, terms.lgd_sd, 0.0))
        super().__init__(terms)
        self.states = len(model.ratings) + 1
        self.rate_factor = place_of(model.rates.factor, terms.factors.names, "factor") if model.rates else None
        self.slot = slot = self._lay_out(self._order_by_loading(terms.rating, terms.pd, valuations.of_position))
        leader, order = self.leader, self.position_of_leg
        self.row, first = classes_of(terms.rating[leader], terms.pd[leader])
        self.thresholds = _thresholds(transition_matrix(model)[terms.rating[leader[first]]], terms.pd[leader[first]])
        self.threshold = self.thresholds[self.row, -1]
        self.size = sums_by(slot, self.position_losses(self.states - 1, np.zeros(1))[:, 0] / terms.count)
        self.stake = np.abs(self.size) + self._random_stakes(slot)
        self.tied = np.zeros(len(leader), bool)
        self.bounded, self.certain = False, np.zeros(len(slot), bool)

        holdings, issuers = np.zeros(len(slot), HOLDING), np.zeros(len(leader), ISSUER)
        holdings["face"], holdings["lgd"] = (terms.ead / terms.count)[order], terms.lgd[order]
        holdings["lgd_sd"], holdings["key"] = terms.lgd_sd[order], self.position_keys()
        holdings["valuation"] = valuations.of_position[order]
        issuers["count"], issuers["key"] = terms.count[leader], self.obligor_keys()
        issuers["loading"], issuers["row"], issuers["spread"] = self.loading, self.row, self.spread
        issuers["first_leg"], issuers["end_leg"] = self.first_leg[:-1], self.first_leg[1:]
        issuers["rating"] = terms.rating[leader]
        issuers["same_chances"] = _repeats(self.loading, self.row)
        lone, lead = np.diff(self.first_leg) == 1, holdings[self.first_leg[:-1]]
        issuers["same_losses"] = lone & _repeats(lone, issuers["rating"], lead["face"], lead["lgd"], lead["valuation"])
        bucket = size_classes(self.size, terms.pd[leader], terms.rating[leader], most=MOST_BUCKETS // 4)
        issuers["bucket"], members = bucket, sums_by(bucket, terms.count[leader])
        self._buckets = Buckets(self.states, members, np.ones(len(members)), np.zeros((0, 2), np.int64), np.zeros(0))
        self.book = MigrationBook(
            issuers,
            holdings,
            self.kernel_loadings,
            self.thresholds.astype(np.float32),
            valuations.values,
            valuations.first_term,
            valuations.term_basis,
            valuations.term_values.astype(np.float32),
        )

    def position_losses(self, state: int, factor: Floats, positions: Ints | slice = slice(None)) -> Floats:
        """[position, value of the rate factor]: the loss if the obligor ends in `state`, with the mean LGD."""
        terms, valuation = self.terms, self.valuations.of_position[positions]
        value = self.valuations.at(state, factor, valuation)
        if state == self.states - 1:
            value *= 1 - terms.lgd[positions, None]
        unchanged = self.valuations.values[valuation, terms.rating[positions]]
        losses: Floats = terms.ead[positions, None] * (unchanged[:, None] - value)
        return losses

    def market_loss(self, factor: Floats) -> Floats:
        """The book's loss at each value of the rate factor, if no rating changes."""
        ratings = self.terms.rating
        parts = [self.position_losses(k, factor, np.flatnonzero(ratings == k)).sum(axis=0) for k in np.unique(ratings)]
        total: Floats = np.sum(parts, axis=0)
        return total

    def state_chances(self, slots: Ints, drift: Floats, deviation: Floats) -> Floats:
        """[state, slot, point], for returns with this drift[slot, point] and deviation[slot]."""
        worse = conditional_pd(self.thresholds[self.row[slots]].T[:, :, None], drift, deviation[:, None])
        chances: Floats = -np.diff(worse, axis=0, prepend=1, append=0)
        return chances

    @property
    def rate_law(self) -> tuple[float, Floats]:
        space = self.terms.factors.space
        if self.rate_factor is None:
            return super().rate_law
        return float(space.offset[self.rate_factor]), space.root[:, self.rate_factor]

    @cached_property
    def expected_losses(self) -> Floats:
        """By quadrature over the rate factor, given which each return is still normal."""
        terms, space, (mean, slope) = self.terms, self.terms.factors.space, self.rate_law
        valuation, slot = self.valuations.of_position, self.slot
        kind, first = classes_of(self.loading[slot], self.row[slot], valuation, terms.lgd, terms.ead == 0)
        scale = float(np.linalg.norm(slope))
        nodes, weights = normal_nodes(
            int(np.clip(_QUADRATURE_CELLS / len(first), *_RATE_NODES)) if scale > 0 else 1, reach=7
        )
        along = self.loadings @ (space.root.T @ slope / (scale or 1))
        centre, across = self.loadings @ space.offset, np.maximum(space.variances(self.loadings) - along**2, 0)
        per_face = np.zeros(len(first))
        for part in np.array_split(np.arange(len(first)), 1 + len(first) // _KINDS_AT_ONCE):
            positions, slots = first[part], slot[first[part]]
            loading = self.loading[slots]
            drift = centre[loading, None] + np.outer(along[loading], nodes)
            chances = self.state_chances(slots, drift, np.sqrt(across[loading] + self.spread[slots] ** 2))
            loss = sum(p * self.position_losses(k, mean + scale * nodes, positions) for k, p in enumerate(chances))
            per_face[part] = loss @ weights / np.where(terms.ead[positions] == 0, 1, terms.ead[positions])
        return per_face[kind] * terms.ead

    @cached_property
    def loss_range(self) -> tuple[float, float]:
        factor = self.rate_law[0] + np.array([-10.0, 0.0, 10.0])
        least = most = np.zeros(len(self.slot))
        for state in range(self.states):
            losses = self.position_losses(state, factor)
            least, most = np.minimum(least, losses.min(axis=1)), np.maximum(most, losses.max(axis=1))
        twin = self.valuations.at(self.states - 1, factor, self.valuations.of_position).max(axis=1)
        recovery = float(np.abs(self.terms.ead) @ (twin * (self.terms.lgd_sd > 0)))
        return float(least.sum()) - recovery, float(most.sum()) + recovery

    @property
    def moment_cells(self) -> int:
        return len(self.slot) * self.states

    def units(self, slots: Ints) -> Units:
        return migration_units(self, self.book, self.valuations, self.thresholds)

    def _log_moment(self, beta: float) -> LogMoment:
        terms, (centre, slope), issuers = self.terms, self.rate_law, self.book.issuers
        new_severity = np.diff(terms.lgd_sd[self.leader], prepend=-1) != 0
        slots = np.flatnonzero(~(issuers["same_chances"] & issuers["same_losses"]) | new_severity)
        members = np.add.reduceat(issuers["count"], slots)
        positions = np.flatnonzero(np.isin(self.slot, slots))
        owner = np.searchsorted(slots, self.slot[positions])
        by_owner = csr_array((np.ones(len(positions)), (owner, np.arange(len(positions)))))
        per_member, lgd, lgd_sd = (column[positions, None] for column in (beta / terms.count, terms.lgd, terms.lgd_sd))

        def log_moment(y: Floats, random: np.random.Generator) -> Floats:
            factor = centre + np.clip(slope @ y, -_LARGEST_RATE_MOVE, _LARGEST_RATE_MOVE)
            gains = [per_member * self.position_losses(state, factor, positions) for state in range(self.states)]
            twin = self.valuations.at(self.states - 1, factor, self.valuations.of_position[positions])
            at_stake = per_member * terms.ead[positions, None] * twin
            gains[-1] += log_severity_moment(at_stake, lgd, lgd_sd) - at_stake * lgd
            chances = np.maximum(self.state_chances(slots, self.drifts(slots, y), self.spread[slots]), 0)
            with np.errstate(divide="ignore"):
                logs = np.log(chances) + np.array([by_owner @ gain for gain in gains])
            total: Floats = members @ logsumexp(logs, axis=0)
            return total

        return log_moment

    def cost(self, twists: int = 0) -> float:
        issuers, holdings = self.book.issuers, self.book.holdings
        chances, losses = (~issuers["same_chances"]).sum(), (~issuers["same_losses"]).sum()
        terms = losses * len(holdings) / len(issuers) * len(self.book.term_basis) / len(self.book.values)
        filling = 0.55 * chances + 0.3 * losses + 0.06 * terms
        per_state = 0.7 * len(issuers) + filling + 8 * (issuers["count"] > 1).sum()
        if twists:
            solving = filling + 0.1 * len(issuers) + 0.2 * losses + 12 * twists * len(self._buckets.members)
            per_state += solving + 0.25 * twists * len(issuers) + 0.9 * (1 + twists) * max(chances, losses)
        others = 4 * (holdings["lgd_sd"] > 0).sum() + 10 * self.valuations.basis_rows
        return float(per_state * self.states + others) * 1e-9

    def _market(self, draw: Draw) -> Market:
        factor = draw.systematic[:, rows.FACTORS + (self.rate_factor or 0)].ravel().astype(float)
        basis = self.valuations.basis(factor).reshape(-1, len(draw.systematic), WIDTH).swapaxes(0, 1)
        return Market(
            draw.seed,
            draw.first_block,
            draw.systematic,
            np.ascontiguousarray(basis, np.float32),
            draw.evenly,
            draw.twisted,
            draw.forcing,
        )

    def _table(self, twists: int) -> Floats:
        return work_space(FIRST_SHIFT + twists, self.states)

    def _forcing_ratios(self, draw: Draw, slots: Ints, out: Floats) -> None:
        migration_forcing_ratios(self.book, self._market(draw), slots, self._table(0), out)

    def _summarise(self, systematic: Floats, targets: Floats, bounds: bool, out: Floats) -> None:
        market = self._market(Draw(0, 0, systematic))
        buckets = work_space(PLANES, len(self._buckets.members) * self.states)
        migration_summary(self.book, self._buckets, market, targets, bounds, self._table(0), buckets, out)

    def _simulate(self, draw: Draw, thetas: Floats, reaches: Floats, loss: Floats, ratios: Floats) -> None:
        migration_losses(self.book, self._market(draw), thetas, reaches, self._table(len(reaches)), loss, ratios)

    def allocate(self, draw: Draw, tail: TailSample, first: int, end: int, out: Floats) -> None:
        work = work_space(2 * out.shape[1], dtype=np.float32)
        allocate_migration(self.book, self._market(draw), tail, first, end, self._table(1), work, out)


def _thresholds(transitions: Floats, pd: Floats) -> Floats:
    """[row, k]: a return below it ends worse than rating k. A shocked PD takes from the ratings in proportion."""
    survivors = transitions[:, :-1].sum(axis=1, keepdims=True)
    chances = np.column_stack([transitions[:, :-1] / np.maximum(survivors, 1e-300) * (1 - pd[:, None]), pd])
    chances[:, -2] += np.where(survivors[:, 0] == 0, 1 - pd, 0)
    better, worse = np.cumsum(chances, axis=1)[:, :-1], np.cumsum(chances[:, ::-1], axis=1)[:, -2::-1]
    thresholds: Floats = np.clip(
        np.where(worse < 0.5, ndtri(np.minimum(worse, 1)), -ndtri(np.minimum(better, 1))), -NEVER, NEVER
    )
    return thresholds


def _repeats(*columns: Floats | Ints | Flags) -> Flags:
    """Whether each row equals the one before."""
    same: Flags = np.logical_and.reduce([column[1:] == column[:-1] for column in columns])
    return np.concatenate([[False], same])
