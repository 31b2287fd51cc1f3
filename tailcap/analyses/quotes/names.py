"""A few obligors under a copula or migration: their chances given the factors, and the transforms of their losses."""

from functools import lru_cache

import numpy as np
import scipy
from scipy.special import ndtri, stdtrit

from tailcap.analyses.quotes.grid import Grid
from tailcap.arrays import Complexes, Floats, Ints, sums_by
from tailcap.inputs.names import place_of
from tailcap.inputs.terms import Terms
from tailcap.inputs.transitions import transition_matrix
from tailcap.models.conditional_pd import conditional_pd
from tailcap.models.migration.valuation import Valuations
from tailcap.models.normal_laws import normal_nodes
from tailcap.models.severity import beta_size
from tailcap.schema.models import Migration, StudentT

_NEVER, _LEAST_SPREAD = 1e15, 1e-7
_LGD_NODES = 8, 64  # of Gauss's rule for a Beta LGD: at least, and at most however many cells the exposure spans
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

    def chances(self, row: int, drift: Floats, shock: Floats | float, spread: float | None = None) -> Floats:
        """[state, point] for this row's obligor, where its pattern of weights stands at `drift`."""
        thresholds = self.thresholds[row, :, None]
        worse = conditional_pd(thresholds, self.scale[row] * drift, spread or self.spread[row], shock)
        chances = np.zeros((len(worse) + 1, len(drift)))
        chances[0], chances[1:] = 1, worse
        chances[:-1] -= worse
        return chances

    def amounts(self, rows: Ints, rates: Floats) -> tuple[Floats, Floats]:
        """[state, row, rate]: the loss at the mean LGD. And [row, rate]: what the LGD multiplies."""
        terms = self.terms
        face, lgd = (terms.ead / terms.count)[rows, None], self._lgd[rows, None]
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
        swing = at_stake * (self.terms.lgd_sd[rows, None] > 0)
        ends = np.concatenate([losses, [losses[-1] + swing * (end - self._lgd[rows, None]) for end in (0, 1)]])
        return np.maximum(-ends.min(axis=(0, 2)), 0), np.maximum(ends.max(axis=(0, 2)), 0)

    def transforms(self, rows: Ints, rates: Floats, grid: Grid, size: int, from_staying: bool = False) -> Complexes:
        """[state, rate, frequency] of what one obligor's rows lose together, or lose beyond staying in its rating."""
        (losses, at_stake), deviation = self.amounts(rows, rates), self.terms.lgd_sd[rows]
        losses = losses.sum(axis=1)
        losses -= losses[self.terms.rating[rows[0]]] * from_staying
        transforms = _spread(losses[..., None], np.ones(1), grid, size)
        for place in np.flatnonzero((deviation > 0) & (self._lgd[rows] > 0)):
            count = min(_LGD_NODES[0] + int(np.abs(at_stake[place]).max() / grid.cell), _LGD_NODES[1])
            moves, weights = _beta_rule(float(self._lgd[rows[place]]), float(deviation[place]), count)
            transforms[-1] *= _spread(np.outer(at_stake[place], moves), weights, grid._replace(is_lattice=False), size)
        return transforms

    def expected_losses(self, rows: Ints) -> Floats:
        """By row. Given the rate factor each return is still normal."""
        terms, factors = self.terms, self.terms.factors
        if self._values is None:
            losses: Floats = (terms.ead * terms.lgd * terms.pd)[rows]
            return losses
        rates: Floats = np.zeros(1)
        weights: Floats = np.ones(1)
        ties = np.zeros(factors.patterns.shape[0])
        if self.rate_factor is not None:
            rates, weights = normal_nodes(_RATE_NODES, reach=7)
            ties = factors.patterns @ (factors.space.root.T @ factors.space.root[:, self.rate_factor])
        amounts, means = self.amounts(rows, rates)[0], []
        for place, (row, tie) in enumerate(zip(rows.tolist(), ties[terms.pattern[rows]], strict=True)):
            spread = max(1 - terms.r2[row] * tie**2, _LEAST_SPREAD**2) ** 0.5
            means.append((self.chances(row, tie * rates, 1.0, spread) * amounts[:, place]).sum(axis=0) @ weights)
        return np.asarray(np.array(means) * terms.count[rows], float)


def _spread(amounts: Floats, weights: Floats, grid: Grid, size: int) -> Complexes:
    """The transform of the law that has these weights on amounts[..., outcome].

    An amount is shared among the nearest points of the grid: two on a lattice, which leaves every mean excess on it
    exact, and else four, which keeps three moments.
    """
    steps = amounts.reshape(-1, len(weights)) / grid.cell
    first = np.floor(steps)
    u = steps - first
    taps = [0 * u, 1 - u, u, 0 * u]
    if not grid.is_lattice:
        inner, outer = u * (u - 1) / 6, (u + 1) * (u - 2) / 2
        taps = [inner * (2 - u), outer * (u - 1), -outer * u, inner * (u + 1)]
    places = (first.astype(int) + np.arange(-1, 3)[:, None, None]) % size + size * np.arange(len(u))[:, None]
    masses = sums_by(places.ravel(), (np.array(taps) * weights).ravel(), size * len(u))
    transforms: Complexes = scipy.fft.rfft(masses.reshape(*amounts.shape[:-1], size))
    return transforms


@lru_cache(maxsize=1024)
def _beta_rule(mean: float, deviation: float, count: int) -> tuple[Floats, Floats]:
    """Gauss's nodes, less the mean, and weights for a Beta law, by Golub and Welsch: SciPy's can overflow."""
    size = float(beta_size(np.array(mean), np.array(deviation)))
    a, b, n = mean * size, (1 - mean) * size, np.arange(1.0, count)
    middle = 2 * n + size - 2
    centres = np.append(mean, 0.5 + (a - b) * (size - 2) / (2 * middle * (middle + 2)))
    n, middle = n[1:], middle[1:]
    squares = n * (n + a - 1) * (n + b - 1) * (n + size - 2) / (middle**2 * (middle**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(centres - mean) + np.diag(np.append(deviation, np.sqrt(squares)), -1))
    return nodes, vectors[0] ** 2
