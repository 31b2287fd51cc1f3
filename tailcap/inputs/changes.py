"""What-if questions: the book before and after, laid out alike so that both draw the same random numbers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.arrays import Flags, Floats, Ints, sums_by
from tailcap.errors import InputError
from tailcap.inputs.added import added_column_warnings
from tailcap.inputs.faults import pointer
from tailcap.inputs.names import index_by_name, place_of
from tailcap.inputs.resolve import resolve
from tailcap.inputs.shocks import shocked
from tailcap.inputs.tag_case import with_factor_cases_merged
from tailcap.inputs.terms import FactorTerms, Terms
from tailcap.portfolio import Portfolio, with_added
from tailcap.schema.base import Notice
from tailcap.schema.models import CreditRiskPlus, ModelSpec
from tailcap.schema.request import Changes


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
    moved = np.zeros(len(before), bool)
    for name in ("pd", "r2", "rating", "obligor", "pattern", "count", "guarantor"):
        moved |= getattr(base, name) != getattr(changed, name)
    if base.parent_name is not None:
        parents = base.obligor_names.take(np.unique(base.obligor[moved]))
        moved |= pc.is_in(pa.array(base.parent_name, parents.type), value_set=parents).to_numpy(zero_copy_only=False)
    moved |= np.isin(base.guarantor, base.obligor[moved])
    amount = sums_by(base.obligor, np.where(moved, np.maximum(np.abs(before), np.abs(after)), np.abs(after - before)))
    chance = np.zeros(len(amount))
    chance[base.obligor] = np.maximum(base.pd, changed.pd) * base.count
    touched = np.flatnonzero(amount * chance)
    return Stakes(touched, amount[touched], chance[touched])


def resolve_books(portfolio: Portfolio, model: ModelSpec, changes: Changes | None) -> Books:
    own = len(portfolio)
    warnings: list[Notice] = []
    if changes and changes.add:
        uploaded, portfolio = portfolio, with_added(portfolio, changes.add)
        warnings += added_column_warnings(uploaded, portfolio, changes.add, model)
    portfolio = with_factor_cases_merged(portfolio, model, own, warnings)
    terms = resolve(portfolio, model, own)
    terms = replace(terms, warnings=(*warnings, *terms.warnings))
    if changes is None:
        return Books(portfolio, np.ones(own, bool), terms, None)
    return with_changes(portfolio, terms, changes, own)


def with_changes(portfolio: Portfolio, terms: Terms, changes: Changes, own: int) -> Books:
    """For a book that is already resolved, with any added positions after its `own`."""
    base = replace(terms, ead=np.where(np.arange(len(portfolio)) < own, terms.ead, 0.0))
    held = _kept(portfolio, changes.remove)
    terms = replace(terms, ead=np.where(held, terms.ead, 0.0), factors=_stressed(terms, changes))
    return Books(portfolio, held, shocked(portfolio, terms, changes.shocks), base)


def _kept(portfolio: Portfolio, remove: list[str]) -> Flags:
    if not remove:
        return np.ones(len(portfolio), bool)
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
