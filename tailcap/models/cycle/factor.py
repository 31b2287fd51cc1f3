"""A Beta LGD on the obligor's factor, laid out for the samplers and `transform`. `models.severity` defines it.

Given S, the LGD is a smooth function of the normal η, so a trapezoid rule in η gives its law to many digits.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from tailcap.arrays import Floats, Ints, Records
from tailcap.inputs.classes import classes_of, offsets
from tailcap.inputs.terms import Terms
from tailcap.kernels.cycle_lgd import (
    BETA_LAW,
    CYCLE_LEG,
    FRYE_JACOBS,
    ON_FACTOR,
    OWN_REACH,
    STEADY,
    FactorTables,
    factor_lgds,
)
from tailcap.kernels.lanes import WIDTH
from tailcap.models.contagion import Groups
from tailcap.models.cycle.base import CycleLgd
from tailcap.models.cycle.scores import FIRST_W, W_STEP, default_scores
from tailcap.models.joint_defaults import NEVER
from tailcap.models.severity import beta_quantile, beta_size, moves_on_factor
from tailcap.models.units import DiscreteLgds, spans

_SCORE_REACH = 6.4  # of a table of quantiles; 10⁻¹⁰ of defaults lie beyond
# Steps in the score, for the table and for the rule in η. Each leaves about 10⁻⁶ in a mean LGD. A Beta law with an
# a + b below 1 climbs from 0 to 1 over a stretch in proportion to it, and its steps shrink alike, down to the last.
_SCORE_STEP, _OWN_STEP, _LEAST_SIZE = 0.16, 0.7, 0.01
_CELLS_AT_ONCE = 2_000_000  # of (kind, w), which bounds the memory
_FITTED_RETURNS = np.array([[0.0, -3.0]])  # where a sketch's pool has exactly its names' mean LGD


class FactorLgd(CycleLgd):
    def __init__(self, terms: Terms, groups: Groups, rho: float, dof: float | None) -> None:
        self._groups, self._rho, self._dof = groups, rho, dof
        self._pull, self._own = math.sqrt(rho), math.sqrt(1 - rho)
        tie = terms.pd if terms.parent_tie is None else terms.parent_tie
        of_obligor = (terms.pd, terms.r2, groups.parent_row, groups.with_parent, tie)
        super().__init__(terms, moves_on_factor(terms, rho), *of_obligor)
        self._score, self._score_kinds = classes_of(*(column[self.first] for column in of_obligor))
        self._law, self._law_kinds = classes_of(terms.lgd[self.first], terms.lgd_sd[self.first])
        self._tables: dict[int, FactorTables] = {}

    def tables(self, fineness: int = 1) -> FactorTables:
        if fineness not in self._tables:
            terms, rows = self.terms, self.first[self._law_kinds]
            scores = default_scores(terms, self._groups, self.first[self._score_kinds], self._rho, self._dof, fineness)
            lgd, lgd_sd, laws = terms.lgd[rows], terms.lgd_sd[rows], np.zeros(len(rows), BETA_LAW)
            width = np.clip(beta_size(lgd, lgd_sd), _LEAST_SIZE, 1) / fineness
            laws["step"], laws["own_step"] = _SCORE_STEP * width, _OWN_STEP * width
            half = np.ceil(_SCORE_REACH / laws["step"]).astype(np.int64)
            laws["count"], laws["first"] = 2 * half + 1, offsets(2 * half + 1)[:-1]
            law = np.repeat(np.arange(len(laws)), laws["count"])
            quantiles = beta_quantile(spans(-half, laws["count"]) * laws["step"][law], lgd[law], lgd_sd[law])
            self._tables[fineness] = FactorTables(
                self._pull,
                self._own,
                scores.ravel(),
                scores.shape[1],
                FIRST_W,
                W_STEP / fineness,
                laws,
                quantiles.astype(np.float32),
            )
        return self._tables[fineness]

    def lgds(self, kinds: Ints, w: Floats, fineness: int = 1) -> Floats:
        """[kind, point]: the LGD at w[kind, point]. One row of w serves all."""
        padded = np.pad(w.astype(np.float32), ((0, 0), (0, -w.shape[1] % WIDTH)))
        out = np.empty((len(kinds), padded.shape[1]), np.float32)
        factor_lgds(self.tables(fineness), self._score[kinds], self._law[kinds], np.ascontiguousarray(padded), out)
        return out[:, : w.shape[1]].astype(float)

    def _rule(self, step: float) -> tuple[Floats, Floats]:
        """Values of √(1 − ρ) · η, and their chances."""
        half = int(OWN_REACH / step) if self._own else 0
        eta = step * np.arange(-half, half + 1)
        chances = np.exp(-(eta**2) / 2)
        return self._own * eta, chances / chances.sum()

    def _by_step(self, steps: Floats) -> Iterator[tuple[Ints, float]]:
        """Places whose steps are within a factor of two, with the least of those."""
        level = np.ceil(np.log2(steps))
        for alike in (np.flatnonzero(level == value) for value in np.unique(level)):
            yield alike, float(steps[alike].min())

    def _shared_rule(self, returns: Floats, step: float) -> tuple[Floats, Floats]:
        """Values of W, and [value, S] their chances: one grid for all these S, unless each is better with its own."""
        own, chances = self._rule(step)
        centres, stride = -self._pull * returns, step * self._own
        if np.ptp(centres) >= stride * len(own) * (len(returns) - 1):
            return (centres[:, None] + own).ravel(), np.kron(np.eye(len(returns)), chances[:, None])
        w = np.arange(centres.min() + own[0], centres.max() + own[-1] + stride, stride)
        weights = np.exp(-(((w[:, None] - centres) / self._own) ** 2) / 2)
        return w, weights / weights.sum(axis=0)

    def _moments(self, kinds: Ints, returns: Floats, orders: int, fineness: int) -> Floats:
        """[order, kind, point]: about the position's own mean, which keeps the digits of a narrow law."""
        moments = np.empty((orders, len(kinds), len(returns)))
        for alike, step in self._by_step(self.tables(fineness).laws["own_step"][self._law[kinds]]):
            w, weights = self._shared_rule(returns, step)
            for part in np.array_split(alike, 1 + len(alike) * len(w) // _CELLS_AT_ONCE):
                excess = self.lgds(kinds[part], w[None], fineness) - self.terms.lgd[self.first[kinds[part]], None]
                power = excess
                for order in range(orders):
                    moments[order, part], power = power @ weights, power * excess
        return moments

    def means(self, kinds: Ints, returns: Floats) -> Floats:
        if len(returns) == 1:
            shared: Floats = self._moments(kinds, returns[0], 1, 1)[0] + self.terms.lgd[self.first[kinds], None]
            return shared
        means = np.empty(returns.shape)
        for alike, step in self._by_step(self.tables().laws["own_step"][self._law[kinds]]):
            own, chances = self._rule(step)
            for part in np.array_split(alike, min(1 + returns[alike].size * len(own) // _CELLS_AT_ONCE, len(alike))):
                w = (own - self._pull * returns[part, :, None]).reshape(len(part), -1)
                means[part] = self.lgds(kinds[part], w).reshape(len(part), -1, len(own)) @ chances
        return means

    def cumulants(self, returns: Floats, fineness: int) -> Floats:
        m1, m2, m3, m4 = self._moments(np.arange(len(self.first)), returns, 4, fineness).swapaxes(1, 2)
        second = m2 - m1 * m1
        third = m3 - m1 * (3 * second + m1 * m1)
        fourth = m4 - m1 * (4 * third + m1 * (6 * second + m1 * m1)) - 3 * second * second
        return np.stack([m1 + self.terms.lgd[self.first], second, third, fourth], axis=-1)

    def laws_at(self, kinds: Ints, returns: Floats, fineness: int) -> tuple[Floats, Floats, DiscreteLgds]:
        tables, rows = self.tables(fineness), self.first[kinds]
        steepest = np.maximum.reduceat(np.diff(tables.quantiles, append=0), tables.laws["first"]) / tables.laws["step"]

        def outcomes(pieces: Ints, phases: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
            # The rule must resolve the law, and the turning of e^(s · loss) with η on top of that.
            law = self._law[kinds[pieces]]
            steps = 1 / (1 / tables.laws["own_step"][law] + fineness * phases * steepest[law] / (2 * np.pi))
            for alike, step in self._by_step(steps):
                own, chances = self._rule(step)
                for part in np.array_split(alike, min(1 + len(alike) * len(own) // _CELLS_AT_ONCE, len(alike))):
                    w = own - self._pull * returns[pieces[part], None]
                    yield part, self.lgds(kinds[pieces[part]], w, fineness), chances

        return self.terms.lgd[rows], self.terms.lgd_sd[rows], DiscreteLgds(kinds >= 0, outcomes)

    def kernel_legs(self, positions: Ints) -> Records:
        kind, legs = self.kind[positions], np.zeros(len(positions), CYCLE_LEG)
        legs["kind"], legs["pattern"] = np.where(kind >= 0, ON_FACTOR, STEADY), self.terms.pattern[positions]
        legs["score"], legs["law"] = self._score[kind], self._law[kind]
        if self.terms.averaged is not None and (pooled := self.terms.averaged[positions] & (kind >= 0)).any():
            # Φ(a − b · S) is near enough to the mean for a plan. It is Frye and Jacobs's form with a PD of 1.
            usual, stressed = ndtri(np.clip(self.means(kind[pooled], _FITTED_RETURNS), 1e-9, 1 - 1e-9)).T
            legs["kind"][pooled], legs["threshold"][pooled], legs["spread"][pooled] = FRYE_JACOBS, NEVER, 1
            legs["loss_threshold"][pooled], legs["scale"][pooled] = usual, (usual - stressed) / _FITTED_RETURNS[0, 1]
        return legs
