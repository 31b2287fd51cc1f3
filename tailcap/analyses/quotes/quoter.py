"""Pricing deals against one calculated book."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailcap.analyses.quotes.deals import Deal, DealReader
from tailcap.analyses.quotes.grid import Grid, OutOfReachError, Tails, estimate_of, var_and_es
from tailcap.analyses.quotes.kept import Kept
from tailcap.analyses.quotes.limits import KeptLimits
from tailcap.analyses.quotes.names import Names
from tailcap.analyses.quotes.poisson import PoissonLaw
from tailcap.analyses.quotes.units import Unit
from tailcap.arrays import Floats
from tailcap.errors import InputError
from tailcap.measures.intervals import within
from tailcap.models.conditional_pd import downturn_pd
from tailcap.models.contagion import row_of_obligor
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice
from tailcap.schema.estimate import Estimate
from tailcap.schema.quotes import Pricing, Quote, QuoteRequest
from tailcap.schema.result import Level

_ROUGH = 0.05  # half-width over the change in ES, past which a quote warns
_USELESS = 0.5  # and past which it is refused, unless that is only a small part of the exposure
_CLEARLY = 2  # times less error, for a second estimate to be taken: a near choice would flatter the interval
_ROUNDING = 1e-12  # of the book's ES
_TAIL_DEPTH = 3.0  # deviations of the factor at which a deal's positions share out what it adds to a limit


class _Effect(NamedTuple):
    grid: Grid
    before: Tails
    after: Tails
    is_off_lattice: bool


class Quoter:
    """Making one takes a time that grows with the book. A quote's does not, and any thread may ask for one."""

    def __init__(self, kept: Kept, book: Portfolio) -> None:
        if kept.facts.portfolio_sha256 != book.sha256:
            raise ValueError("this basis for quotes was kept for another portfolio")
        self._facts, self._law = kept.facts, kept.law
        self._reader = DealReader(book, kept.facts.model)
        self._limits = KeptLimits(kept.facts.limits, kept.groups, kept.facts.model)
        self._confidence = [level.confidence for level in kept.facts.levels]

    def quote(self, asked: QuoteRequest) -> Quote:
        """Raises InputError for a bad deal, and for one that only a what-if can price."""
        confidence = asked.confidence or max(self._confidence)
        if confidence not in self._confidence:
            raise InputError.at("/confidence", f"the job's levels are {', '.join(map(str, self._confidence))}")
        deal = self._reader.read(asked.positions)
        effect, losses = self._with(deal, confidence)
        exposures, expected_loss = deal.terms.ead[deal.own :], float(losses.sum())
        var, es = self._changes(effect, confidence)
        if es.high - es.value > max(_USELESS * abs(es.value), _ROUGH * float(np.abs(exposures).sum())) > 0:
            raise OutOfReachError("what was kept says too little of the losses that it would meet")
        capital = self._allocated(es, expected_loss, confidence)
        warnings = [*deal.warnings, *self._facts.warnings]
        if es.high - es.value > _ROUGH * abs(es.value) + 2 * _ROUNDING * abs(self._level(confidence).es.value):
            detail = (
                f"The change in ES is known only to lie between {es.low:.4g} and {es.high:.4g}: the deal is large or "
                "unlike the book. For a closer figure run a what-if job with the positions in changes.add."
            )
            warnings.append(Notice(code="rough_quote", detail=detail))
        raroc, break_even = _returns(asked.pricing, float(exposures.sum()), expected_loss, capital.value, warnings)
        levels = [limit.confidence or max(self._confidence) for limit in self._limits.limits]
        added = {at: self._by_position(deal, effect, losses, at) for at in set(levels)}
        return Quote(
            confidence=confidence,
            exposure=float(exposures.sum()),
            expected_loss=Estimate.exact(expected_loss),
            var=var,
            es=es,
            economic_capital=var.shifted(-expected_loss),
            allocated_capital=capital,
            raroc=raroc,
            break_even_margin=break_even,
            limits=list(self._limits.touched(deal, [added[at] for at in levels])),
            warnings=warnings,
        )

    def _with(self, deal: Deal, confidence: float) -> tuple[_Effect, Floats]:
        """Also gives the expected loss of each of its positions."""
        terms, law = deal.terms, self._law
        if isinstance(law, PoissonLaw):
            before = replace(terms, ead=terms.ead * (np.arange(len(terms.ead)) < deal.own))
            effect = _Effect(law.grid, law.tails, law.tails_with(before, terms), _is_off_lattice(deal, law.grid))
            return effect, (terms.ead * terms.lgd * terms.pd)[deal.own :]
        names = Names(terms)
        law = law.subdivided if _is_off_lattice(deal, law.grid) else law
        units = [Unit(names, obligors) for obligors in deal.units]
        is_off_lattice = _is_off_lattice(deal, law.grid)
        effect, *others = (
            _Effect(law.grid, law.tails, after, is_off_lattice) for after in law.tails_with(names, units)
        )
        for other in others:
            if (
                _CLEARLY * self._changes(other, confidence)[1].std_error
                < self._changes(effect, confidence)[1].std_error
            ):
                effect = other
        if any(unit.is_tied for unit in units):
            deal.warnings.extend(names.groups.warnings)
        return effect, names.expected_losses(deal.rows)

    def _level(self, confidence: float) -> Level:
        return self._facts.levels[self._confidence.index(confidence)]

    def _changes(self, effect: _Effect, confidence: float) -> tuple[Estimate, Estimate]:
        grid, tails, place = effect.grid, effect.after, self._confidence.index(confidence)
        level, (var_before, es_before) = self._level(confidence), var_and_es(effect.before, grid, 1 - confidence)
        var, es = var_and_es(tails, grid, 1 - confidence)
        var_change, es_change = var - var_before, es - es_before
        # The kept law's own miss counts in proportion, against the larger part of the tail that it could belong to.
        miss = self._facts.misses[place] / max(level.es.value - level.var.value, 0.1 * abs(level.es.value), 1e-300)
        var_slack, es_slack = miss * abs(var_change[0]), miss * abs(es_change[0]) + _ROUNDING * abs(es[0])
        if effect.is_off_lattice:
            # VaR may then lie between two points of the lattice, where the tail is up to one atom away from 1 − α.
            at = round((var[0] - grid.start) / grid.cell)
            atom = min((tails.chance[0, at - 1] - tails.chance[0, at]) / (1 - confidence), 1) if at else 1
            var_slack, es_slack = var_slack + grid.cell, es_slack + atom * min(grid.cell, abs(es_change[0])) / 4
        elif self._facts.is_lumpy or (not grid.is_lattice and var_before[0] < grid.start + 2 * grid.cell):
            var_slack += 2 * grid.cell  # either VaR may lie on an atom
        if grid.is_lattice:  # the jackknife does not hold for a figure that moves in steps
            var_slack += grid.cell * bool(np.ptp(var_change))
            var_change = var_change[[0, -1]]
        return estimate_of(var_change, float(var_slack)), estimate_of(es_change, float(es_slack))

    def _allocated(self, es: Estimate, expected_loss: float, confidence: float) -> Estimate:
        level = self._level(confidence)
        beyond, capital = level.es.value - self._facts.expected_loss, level.economic_capital
        if beyond <= _ROUNDING * abs(level.es.value):
            return Estimate.exact(0.0)
        share = (es.value - expected_loss) / beyond
        # The book's VaR and ES err together, so their ratio is out by no more than the rougher of the two.
        book = max(capital.high - capital.low, (level.es.high - level.es.low) * abs(capital.value) / beyond) / 2
        return within(share * capital.value, (es.high - es.value) * abs(capital.value) / beyond + abs(share) * book)

    def _by_position(
        self, deal: Deal, effect: _Effect, losses: Floats, confidence: float
    ) -> dict[str, tuple[Floats, Floats]]:
        """By measure: what each position adds to a limit, and the standard error of that."""
        terms, ead = deal.terms, deal.terms.ead[deal.own :]
        es = self._changes(effect, confidence)[1]
        capital = self._allocated(es, float(losses.sum()), confidence)
        pd, backer = downturn_pd(terms.pd, terms.r2, _TAIL_DEPTH), row_of_obligor(terms)[terms.guarantor]
        stressed = (terms.ead * terms.lgd * pd * np.where(backer < 0, 1, terms.guarantor_lgd * pd[backer]))[deal.own :]
        sizes = np.abs(stressed) / np.abs(stressed).sum() if stressed.any() else np.full(len(ead), 1 / len(ead))
        shares = stressed / stressed.sum() if abs(stressed.sum()) > np.abs(stressed).sum() / 2 else sizes
        return {
            "ead": (ead, 0 * sizes),
            "expected_loss": (losses, 0 * sizes),
            "es": (shares * es.value, sizes * es.std_error),
            "allocated_capital": (shares * capital.value, sizes * capital.std_error),
        }


def _is_off_lattice(deal: Deal, grid: Grid) -> bool:
    terms = deal.terms
    steps = (terms.ead * terms.lgd * terms.guarantor_lgd / terms.count)[deal.own :] / grid.cell
    is_fixed = terms.model.type != "migration" and not terms.lgd_sd.any() and not getattr(terms.model, "lgd", None)
    return grid.is_lattice and not (is_fixed and np.allclose(steps, steps.round(), rtol=1e-8, atol=0))


def _returns(
    pricing: Pricing, exposure: float, expected_loss: float, capital: float, warnings: list[Notice]
) -> tuple[float | None, float | None]:
    """RAROC, and the margin at which it is the hurdle."""
    without_margin = pricing.capital_rate * capital - pricing.costs * exposure - expected_loss
    raroc = break_even = None
    if pricing.margin is not None and capital > 0:
        raroc = (1 - pricing.tax) * (pricing.margin * exposure + without_margin) / capital
    elif pricing.margin is not None:
        warnings.append(Notice(code="no_capital", detail="The deal takes no capital, or frees some: it has no RAROC."))
    if pricing.hurdle is not None and exposure:
        break_even = (pricing.hurdle * capital / (1 - pricing.tax) - without_margin) / exposure
    return raroc, break_even
