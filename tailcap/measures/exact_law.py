"""Risk figures and contributions from the CreditRisk+ lattice. Their intervals hold the banding error."""

import math
from typing import Self

import numpy as np

from tailcap.arrays import Floats
from tailcap.inputs.changes import Stakes
from tailcap.measures.allocation import Allocation, Parts
from tailcap.measures.intervals import ATOM_SHARE, Z_95, within
from tailcap.measures.law import Estimator, LossLaw
from tailcap.measures.shortfall import polynomial_root
from tailcap.measures.stopping import StoppingRule, percent, shortness
from tailcap.models.creditrisk_plus.lattice import MOST_POINTS, Lattice, Outline, chance_of_loss, locate
from tailcap.models.creditrisk_plus.model import CreditRiskPlusModel
from tailcap.schema.request import PolynomialShortfall
from tailcap.schema.result import CurvePoint, Estimate, Level

_BANDING_SHARE = 0.5  # of the precision, at the outline's target, which lies a little above the figure
_LEAST_LOG_CHANCE = -200.0  # a threshold that is less likely gets only this bound
_SEARCH_STEPS, _SEARCH_POINTS, _SETTLED = 12, 2**14, 0.05  # for a shortfall risk's target, which need only be near
_DOUBLING_MARGIN = 3  # times the effect of doubling the unit, which is only an estimate of the error


class ExactLaw(LossLaw):
    """Each figure gets a lattice of its own, as fine as the precision asks unless `unit` is given."""

    def __init__(self, model: CreditRiskPlusModel, precision: float, unit: float | None) -> None:
        self._model, self.law, self._precision, self._unit = model, model.law, precision, unit
        self._lattices: dict[float, Lattice] = {}

    def _lattice(self, outline: Outline) -> Lattice:
        return Lattice(outline, self._unit or outline.unit_for(_BANDING_SHARE * self._precision * outline.target))

    def lattice_at(self, confidence: float) -> Lattice:
        if confidence not in self._lattices:
            self._lattices[confidence] = self._lattice(locate(self.law, 1 - confidence))
        return self._lattices[confidence]

    def _loses_at(self, confidence: float) -> bool:
        return chance_of_loss(self.law) > (1 - confidence) * (1 + 1e-9)

    def level(self, confidence: float, at: str, rule: StoppingRule) -> Level:
        level = self._level(confidence)
        rule.require(f"VaR at {at}", shortness(level.var, rule.precision))
        _allow_for_banding(rule, {f"VaR at {at}": level.var, f"ES at {at}": level.es})
        return level

    def deviation(self) -> Estimate:
        return Estimate.exact(self.law.deviation)

    def _level(self, confidence: float) -> Level:
        chance = 1 - confidence
        var, es = Estimate.exact(0.0), Estimate.exact(self.law.mean / chance)
        if self._loses_at(confidence):
            lattice = self.lattice_at(confidence)
            var, es = within(lattice.var(chance), lattice.error), within(lattice.es(chance), lattice.error)
        return Level(confidence=confidence, var=var, es=es, economic_capital=var.shifted(-self.law.mean))

    def tail_probability(self, threshold: float) -> Estimate:
        if threshold <= 0 or not self.law.mean:
            return Estimate.exact(chance_of_loss(self.law) if threshold >= 0 else 1.0)
        if threshold > self.law.loss_bound(_LEAST_LOG_CHANCE):
            return Estimate(value=0, std_error=0, low=0, high=math.exp(_LEAST_LOG_CHANCE))
        return _chances(self._lattice(Outline(self.law, threshold)), np.array([threshold]))[0]

    def curve(self, least_chance: float) -> list[CurvePoint]:
        outline = locate(self.law, least_chance)
        lattice = Lattice(outline, self._unit or outline.unit_for(np.inf))
        last = lattice.place_of(least_chance)
        places = np.searchsorted(-lattice.above, -np.geomspace(0.999, least_chance, 100))
        places = np.unique(np.minimum(np.append(places, np.linspace(places[0], last, 60).astype(int)), last))
        losses = lattice.loss[places]
        return [CurvePoint(loss=x, probability=p) for x, p in zip(losses, _chances(lattice, losses), strict=True)]

    def shortfall_outline(self, asked: PolynomialShortfall) -> Outline:
        """Its target is where the loss function's expectation comes from, which is found by stepping out to it."""
        least = self.law.mean + 3 * self.law.deviation or 1.0
        outline = Outline(self.law, least, keep_all=True)
        for _ in range(_SEARCH_STEPS):
            coarse = Lattice(outline, outline.length / _SEARCH_POINTS)
            root, scale = polynomial_root(coarse.loss, coarse.mass, asked)
            target = max(root + asked.gamma * scale, least)
            settled, outline = abs(target / outline.target - 1) < _SETTLED, Outline(self.law, target, keep_all=True)
            if settled:
                break
        return outline

    def polynomial_shortfall(self, asked: PolynomialShortfall, name: str, rule: StoppingRule) -> Estimate:
        lattice = self._lattice(self.shortfall_outline(asked))
        capital = within(polynomial_root(lattice.loss, lattice.mass, asked)[0], lattice.error)
        rule.require(name, shortness(capital, rule.precision))
        _allow_for_banding(rule, {name: capital})
        return capital

    def change_from(self, base: Self, confidence: float, stakes: Stakes, rule: StoppingRule) -> Level:
        """On one unit most of the banding error cancels. What is left is judged by doubling the unit."""
        chance, (before, after) = 1 - confidence, (law._level(confidence) for law in (base, self))
        var = within(after.var.value - before.var.value, (after.var.std_error + before.var.std_error) * Z_95)
        es = within(after.es.value - before.es.value, (after.es.std_error + before.es.std_error) * Z_95)
        if es.std_error and base._loses_at(confidence) and self._loses_at(confidence):
            old, new = base.lattice_at(confidence), self.lattice_at(confidence)
            unit = max(old.unit, new.unit, max(old.outline.length, new.outline.length) / MOST_POINTS)
            old, new = Lattice(old.outline, 2 * unit), Lattice(new.outline, 2 * unit)
            es = _narrowed(es, new.es(chance) - old.es(chance))
            if max(lattice.mass[lattice.place_of(chance)] for lattice in (old, new)) < ATOM_SHARE * chance:
                var = _narrowed(var, new.var(chance) - old.var(chance))
            elif not es.value:
                var = Estimate.exact(var.value)
        at = percent(confidence)
        _allow_for_banding(rule, {f"the change in VaR at {at}": var, f"the change in ES at {at}": es})
        capital = var.shifted(base.law.mean - self.law.mean)
        return Level(confidence=confidence, var=var, es=es, economic_capital=capital)

    def allocation(self, levels: list[Level], seed: int, threads: int) -> Allocation:
        """In closed form: E[N · g(L)] is the intensity times E[g(L + amount)] under each factor's size-biased law."""
        model = self._model
        terms, law, order = model.terms, self.law, model.position_of_leg
        own = terms.ead * terms.lgd * terms.pd
        common = (model.shares @ (law.variance * law.mean_by_factor))[terms.pattern]
        covariance = model.expected_losses * law.amount[terms.obligor] + own * common
        by_level = []
        for level in levels:
            var, es = 0 * own, model.expected_losses
            if self._loses_at(level.confidence):
                var, es = (own * chance[terms.obligor] for chance in self._tail_rates(model, level.confidence))
            by_level.append((_scaled(var[order], level.var), _scaled(es[order], level.es)))
        return Allocation(covariance[order] / (law.deviation or 1), by_level)

    def _tail_rates(self, model: CreditRiskPlusModel, confidence: float) -> tuple[Floats, Floats]:
        """By obligor: E[intensity · g(L + amount)] over its PD, for g on VaR and for g on the tail."""
        lattice, chance = self.lattice_at(confidence), 1 - confidence
        place = lattice.place_of(chance)
        on_atom = (chance - lattice.above[place]) / lattice.mass[place]
        pattern = np.zeros(len(self.law.amount), np.int64)
        pattern[model.terms.obligor] = model.terms.pattern
        wanted, points = place - self.law.amount / lattice.unit, np.arange(-1, place + 1)
        at_var, in_tail, shares = np.zeros(len(pattern)), np.zeros(len(pattern)), model.shares.tocsc()
        for factor, mass in lattice.size_biased():
            share, mass = shares[:, [factor]].toarray()[pattern, 0], np.append(0, mass[: place + 1])
            at_var += share * np.interp(wanted, points, mass)
            in_tail += share * np.interp(wanted, points, 1 - np.cumsum(mass) + on_atom * mass)
        return at_var, in_tail


class ExactEstimator(Estimator):
    def __init__(self, law: ExactLaw) -> None:
        self._law = law

    def law(self, tally: Floats, scenarios: int) -> ExactLaw:
        return self._law


def _narrowed(change: Estimate, on_double_unit: float) -> Estimate:
    return within(change.value, min(change.high - change.value, _DOUBLING_MARGIN * abs(on_double_unit - change.value)))


def _allow_for_banding(rule: StoppingRule, figures: dict[str, Estimate]) -> None:
    for name, figure in figures.items():
        rule.allow(name, {"banding": figure.high - figure.value})


def _scaled(parts: Floats, total: Estimate) -> Parts:
    share = parts / (parts.sum() or 1)
    return Parts(share * total.value, share, total.std_error)


def _chances(lattice: Lattice, losses: Floats) -> list[Estimate]:
    lows, values, highs = (lattice.chance_above(losses + move).tolist() for move in (lattice.error, 0, -lattice.error))
    return [
        Estimate(value=value, std_error=(high - low) / (2 * Z_95), low=low, high=high)
        for low, value, high in zip(lows, values, highs, strict=True)
    ]
