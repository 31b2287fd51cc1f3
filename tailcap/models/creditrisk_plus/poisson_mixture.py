"""The CreditRisk+ model in closed form: Poisson counts whose intensities are mixed by gamma factors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy.sparse import csc_array, csr_array, diags_array, hstack

from tailcap.arrays import Flags, Floats, sums_by
from tailcap.inputs.names import look_up_names
from tailcap.inputs.terms import Terms
from tailcap.schema.models import CreditRiskPlus

_LARGEST_EXPONENT = 600.0  # of θ · amount: float64 overflows past 709


@dataclass(frozen=True)
class PoissonMixture:
    """Obligor i loses amount[i] a Poisson number of times, with intensity Σⱼ intensity[i, j] · Zⱼ.

    The Z are independent gammas of mean 1. The last has variance 0 and carries all that is pure Poisson.
    """

    amount: Floats
    intensity: csc_array
    variance: Floats

    @classmethod
    def of(cls, terms: Terms) -> "PoissonMixture":
        shares, variance = factor_shares(terms)
        size = int(terms.obligor.max()) + 1
        rate, pattern = np.zeros(size), np.zeros(size, np.int64)
        rate[terms.obligor], pattern[terms.obligor] = terms.pd * terms.count, terms.pattern
        amount = sums_by(terms.obligor, terms.ead * terms.lgd / terms.count)
        # An obligor that cannot lose must not bound θ, nor count against P(L = 0).
        live = (amount > 0) & (rate > 0)
        return cls(amount * live, csc_array(diags_array(rate * live) @ shares[pattern]), variance)

    def only(self, kept: Flags) -> "PoissonMixture":
        return replace(self, amount=self.amount * kept, intensity=csc_array(diags_array(kept * 1.0) @ self.intensity))

    @cached_property
    def mean_by_factor(self) -> Floats:
        means: Floats = self.amount @ self.intensity
        return means

    @property
    def mean(self) -> float:
        return float(self.mean_by_factor.sum())

    @cached_property
    def deviation(self) -> float:
        return float(np.sqrt((self.amount**2 @ self.intensity).sum() + self.variance @ self.mean_by_factor**2))

    def log_transform(self, growth: Floats) -> float:
        """log E[exp(Σⱼ growth[j] · Zⱼ)], which is infinite once growth · variance reaches 1."""
        random = self.variance > 0
        if (growth * self.variance >= 1).any():
            return np.inf
        mixed = -np.log1p(-growth[random] * self.variance[random]) / self.variance[random]
        return float(mixed.sum() + growth[~random].sum())

    def growth(self, theta: float) -> Floats:
        growth: Floats = np.expm1(theta * self.amount) @ self.intensity
        return growth

    def cumulant(self, theta: float) -> float:
        """ψ(θ) = log E[e^(θL)]."""
        return self.log_transform(self.growth(theta))

    def twisted_rates(self, theta: float) -> Floats:
        """Each obligor's mean number of defaults under the twist θ."""
        rates: Floats = self.intensity @ (1 / (1 - self.variance * self.growth(theta))) * np.exp(theta * self.amount)
        return rates

    @cached_property
    def pole(self) -> float:
        """The θ past which ψ is infinite, or too large for a float."""
        if self.mean == 0:
            return np.inf
        top = _LARGEST_EXPONENT / self.amount.max()

        def excess(log_theta: float) -> float:
            return float(np.log(max((self.growth(np.exp(log_theta)) * self.variance).max(), 1e-300)))

        return float(
            top if excess(np.log(top)) < 0 else np.exp(scipy.optimize.brentq(excess, np.log(top) - 200, np.log(top)))
        )

    def saddle_point(self, loss: float) -> float:
        """The twist under which the mean loss is `loss`, or 0 if that is not above the mean."""
        if loss <= self.mean * (1 + 1e-9) or self.mean == 0:
            return 0.0

        def excess(share: float) -> float:
            return float(np.log(self.twisted_rates(share * self.pole) @ self.amount / loss))

        top = 1 - 1e-7
        return self.pole * (top if excess(top) < 0 else float(scipy.optimize.brentq(excess, 0, top, xtol=1e-9)))

    def loss_bound(self, log_chance: float, tilt: float = 0.0) -> float:
        """A loss x with P(L > x) · e^(tilt · x) below e^log_chance, by Chernoff's bound."""
        shares = np.concatenate([np.geomspace(1e-4, 0.4, 12), 1 - np.geomspace(0.5, 0.01, 6)])
        thetas = tilt + (self.pole - tilt) * shares
        return float(min((self.cumulant(theta) - log_chance) / (theta - tilt) for theta in thetas.tolist()))


def factor_shares(terms: Terms) -> tuple[csr_array, Floats]:
    """[pattern, factor] shares of the PD and the factors' variances, with the constant factor last."""
    assert isinstance(terms.model, CreditRiskPlus)
    factors = terms.factors
    variance = np.nan_to_num(look_up_names(factors.names, terms.model.variances))
    level = np.ones(len(variance))
    for place, value in factors.held.items():
        variance[place], level[place] = 0, value
    variance[variance < 1e-12] = 0
    rest = np.maximum(1 - factors.patterns.sum(axis=1), 0)
    shares = hstack([factors.patterns @ diags_array(level), csr_array(rest[:, None])], format="csr")
    return csr_array(shares), np.append(variance, 0.0)
