"""What-if questions: the book before and after, laid out alike so that both draw the same random numbers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Flags, Floats, Ints, sums_by
from tailcap.errors import InputError
from tailcap.inputs.faults import pointer
from tailcap.inputs.names import index_by_name, look_up, place_of
from tailcap.inputs.resolve import resolve
from tailcap.inputs.terms import FactorTerms, Terms
from tailcap.portfolio import Portfolio, grouping, with_added
from tailcap.portfolio.vocabulary import QUANTITIES
from tailcap.schema.base import Notice, fold
from tailcap.schema.models import CreditRiskPlus, ModelSpec
from tailcap.schema.request import Changes, Shock


@dataclass(frozen=True)
class Books:
    """The book that a request asks about, and its base if that is a what-if.

    Both have every position of `portfolio`: one that a book does not hold has no exposure in it.
    """

    portfolio: Portfolio
    held: Flags
    main: Terms
    base: Terms | None

    @cached_property
    def stakes(self) -> "Stakes":
        return _stakes(self.base or self.main, self.main)


@dataclass(frozen=True)
class Stakes:
    """The obligors that a what-if touches, what one default of each changes the loss by, and its chance."""

    obligors: Ints
    amount: Floats
    chance: Floats


def _stakes(base: Terms, changed: Terms) -> Stakes:
    before, after = (terms.ead * terms.lgd * terms.guarantor_lgd / terms.count for terms in (base, changed))
    moved = (base.pd != changed.pd) | (base.r2 != changed.r2)
    moved |= np.isin(base.guarantor, base.obligor[moved])
    amount = sums_by(base.obligor, np.where(moved, np.maximum(np.abs(before), np.abs(after)), np.abs(after - before)))
    chance = np.zeros(len(amount))
    chance[base.obligor] = np.maximum(base.pd, changed.pd) * base.count
    touched = np.flatnonzero(amount * chance)
    return Stakes(touched, amount[touched], chance[touched])


def resolve_books(portfolio: Portfolio, model: ModelSpec, changes: Changes | None) -> Books:
    own = len(portfolio)
    if changes is None:
        return Books(portfolio, np.ones(own, bool), resolve(portfolio, model, own), None)
    if changes.add:
        portfolio = with_added(portfolio, changes.add)
    terms = resolve(portfolio, model, own)
    base = replace(terms, ead=np.where(np.arange(len(portfolio)) < own, terms.ead, 0.0))
    held = _kept(portfolio, changes.remove)
    terms = replace(terms, ead=np.where(held, terms.ead, 0.0), factors=_stressed(terms, changes))
    for number, shock in enumerate(changes.shocks):
        terms = _shocked(terms, shock, _matches(portfolio, shock, number), number)
    return Books(portfolio, held, terms, base)


def _kept(portfolio: Portfolio, remove: list[str]) -> Flags:
    places = pc.index_in(pa.array(remove, portfolio.ids.type), value_set=portfolio.ids).to_pylist()
    if None in places:
        number = places.index(None)
        raise InputError.at(f"/changes/remove/{number}", f"the portfolio has no position {remove[number]!r}")
    kept = np.ones(len(portfolio), bool)
    kept[places] = False
    codes = portfolio.obligor.codes
    orphaned = kept & (portfolio.guarantor >= 0) & ~np.isin(portfolio.guarantor, codes[kept])
    for place in np.flatnonzero(orphaned)[:1].tolist():
        name = portfolio.obligor.names[int(portfolio.guarantor[place])].as_py()
        detail = f"that removes {name!r}, who still guarantees position {portfolio.ids[place].as_py()!r}"
        raise InputError.at("/changes/remove", detail)
    return kept


def _stressed(terms: Terms, changes: Changes) -> FactorTerms:
    factors = terms.factors
    index_by_name(changes.factors, "changes", "factors")
    held = {}
    for name, value in changes.factors.items():
        if value < 0 and isinstance(terms.model, CreditRiskPlus):
            detail = "a creditrisk_plus factor multiplies PDs and has mean 1, so it cannot be negative"
            raise InputError.at(pointer("changes", "factors", name), detail)
        held[place_of(name, factors.names, "factor", "changes", "factors", name)] = value
    return replace(factors, space=factors.space.given(held), held=held) if held else factors


def _matches(portfolio: Portfolio, shock: Shock, number: int) -> Flags:
    matched = np.ones(len(portfolio), bool)
    for tag, wanted in shock.where.items():
        try:
            labels = grouping(portfolio, tag)
        except InputError as error:
            raise InputError.at(pointer("changes", "shocks", number, "where", tag), error.detail) from None
        values = [wanted] if isinstance(wanted, str) else wanted
        if fold(tag) in ("id", "position", "obligor"):  # identifiers are exact text
            matched &= pc.is_in(labels.names, pa.array(values, labels.names.type)).to_numpy(False)[labels.codes]
        else:
            matched &= look_up(labels, dict.fromkeys(values, 1.0)) == 1
    if not matched.any():
        raise InputError.at(f"/changes/shocks/{number}/where", f"no position matches {shock.where}")
    return matched


def _shocked(terms: Terms, shock: Shock, matched: Flags, number: int) -> Terms:
    if shock.r2_factor != 1 and isinstance(terms.model, CreditRiskPlus):
        raise InputError.at(f"/changes/shocks/{number}/r2_factor", "creditrisk_plus does not use r2")
    # PD and correlation belong to the obligor, so they move in all its rows if any of them matches.
    obligors = np.isin(terms.obligor, terms.obligor[matched])
    wanted = {
        "pd": np.where(obligors, terms.pd * shock.pd_factor, terms.pd),
        "r2": np.where(obligors, terms.r2 * shock.r2_factor, terms.r2),
        "lgd": np.where(matched, terms.lgd + shock.lgd_add, terms.lgd),
    }
    pd, r2, lgd = (np.clip(values, 0, 1) for values in wanted.values())
    ead = np.where(matched, terms.ead * shock.ead_factor, terms.ead)
    if np.abs(ead).max() > QUANTITIES["ead"].high:
        raise InputError.at(
            f"/changes/shocks/{number}/ead_factor", f"that takes an exposure past {QUANTITIES['ead'].high:g}"
        )
    notices = [
        Notice(
            code="shock_capped",
            detail=f"Shock {number} takes {name} outside 0 to 1 in {count:,} positions, held there.",
        )
        for name, values in wanted.items()
        if (count := int(((values < 0) | (values > 1)).sum()))
    ]
    return replace(
        terms,
        pd=pd,
        r2=r2,
        lgd=lgd,
        lgd_sd=_feasible_deviation(lgd, terms.lgd_sd),
        ead=ead,
        warnings=(*terms.warnings, *notices),
    )


def _feasible_deviation(lgd: Floats, lgd_sd: Floats) -> Floats:
    """A Beta law's variance is below lgd · (1 − lgd), which a shock can bring down."""
    limit = np.sqrt(lgd * (1 - lgd))
    return np.where(lgd_sd < limit, lgd_sd, 0.99 * limit)
