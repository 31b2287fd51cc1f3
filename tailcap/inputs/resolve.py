"""From a portfolio and a model to `Terms`, with every fault and every unused column reported."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from tailcap.arrays import Flags, Floats, Ints
from tailcap.errors import InputError
from tailcap.inputs.basel import BaselClasses, basel_classes
from tailcap.inputs.factors import FactorSpace, given_correlation, valid_correlation
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.mistakes import likely_mistakes
from tailcap.inputs.names import index_by_name
from tailcap.inputs.own_values import own_values
from tailcap.inputs.parents import parent_terms
from tailcap.inputs.rates import zero_bond
from tailcap.inputs.ratings import check_rating_map, default_chances, rating_places, unused_rating_map
from tailcap.inputs.systematic import systematic_shares
from tailcap.inputs.terms import HORIZON, SAME_DAY, FactorTerms, Terms
from tailcap.inputs.transitions import check_migration, transition_matrix
from tailcap.inputs.weights import COMMON, MAX_FACTORS, resolve_weights
from tailcap.portfolio import Portfolio
from tailcap.portfolio.book import constant, is_constant
from tailcap.schema.base import Notice, fold
from tailcap.schema.models import Copula, CreditRiskPlus, FactorLgd, FactorModel, Migration, ModelSpec, R2ByColumn

_LONGEST_MATURITY = 200.0
_LARGEST_LOG_PRICE = np.log(1e6)  # per unit of face
_INSTRUMENT_COLUMNS = ("instrument", "coupon", "expiry", "strike")


def check_model(model: ModelSpec) -> None:
    """Refuse a model that no book could suit."""
    if isinstance(model, FactorModel) and model.factors:
        if len(model.factors.names) > MAX_FACTORS:
            raise InputError.at("/model/factors/names", f"more than {MAX_FACTORS} factors")
        given_correlation(model.factors)
    if isinstance(model, FactorModel) and isinstance(model.r2, R2ByColumn):
        index_by_name(model.r2.values, "model", "r2", "values")
    if model.basel:
        index_by_name(model.basel.classes, "model", "basel", "classes")
    if isinstance(model, Migration):
        check_migration(model)
    else:
        index_by_name(model.pd_by_rating, "model", "pd_by_rating")
    if isinstance(model, CreditRiskPlus):
        index_by_name(model.variances, "model", "variances")
    check_rating_map(model)


def resolve(portfolio: Portfolio, model: ModelSpec, own: int, earlier: FactorTerms | None = None) -> Terms:
    """The first `own` positions are the uploaded ones; any others were added by a what-if.

    `earlier` are the factors of other terms under this model, which then need not be checked or warned of again.
    """
    if earlier is None:
        check_model(model)
    faults, warnings = PositionFaults(portfolio, own), _unused_columns(portfolio, model)
    warnings += unused_rating_map(portfolio, model)
    classes = basel_classes(portfolio, model.basel, faults, warnings)
    rating: Ints = np.zeros(len(portfolio), np.int64)
    values, ties = None, {}
    if not isinstance(model, Copula):
        faults.add(portfolio.guarantor >= 0, "guarantor", f"{model.type} does not take guarantors")
    if isinstance(model, Migration):
        rating = rating_places(portfolio, model, faults)
        pd = transition_matrix(model)[:, -1].take(rating)
        values = own_values(portfolio, model, rating, faults, warnings)
        if model.curves is not None or model.spreads is not None:
            priced = np.ones(len(pd), bool) if values is None else ~values["has_own"]
            _check_instruments(portfolio, model, priced, faults)
    else:
        pd = default_chances(portfolio, model, faults)

    if isinstance(model, CreditRiskPlus):
        faults.add(portfolio.ead < 0, "ead", "creditrisk_plus does not take shorts", portfolio.ead)
        factors, pattern = _gamma_factors(portfolio, model, faults, warnings)
        r2: Floats = np.zeros(len(portfolio))
    else:
        factors, pattern, r2 = _normal_factors(portfolio, model, pd, classes, faults, warnings, earlier)
    if isinstance(model, Copula):
        ties = parent_terms(portfolio, model.contagion, factors, pattern, faults, warnings)
        if isinstance(model.lgd, FactorLgd):
            _check_random_lgds(portfolio, faults, warnings)
    faults.raise_any()
    warnings += likely_mistakes(portfolio, model, pd, faults)
    return Terms(
        model=model,
        factors=factors,
        warnings=tuple(warnings),
        obligor_names=portfolio.obligor.names,
        ids=portfolio.ids,
        obligor=portfolio.obligor.codes,
        ead=portfolio.ead,
        count=constant(float(count[0]), len(count)) if is_constant(count := portfolio.count) else count.astype(float),
        pd=pd,
        lgd=portfolio.lgd,
        lgd_sd=portfolio.lgd_sd,
        r2=r2,
        pattern=pattern,
        guarantor=portfolio.guarantor,
        guarantor_lgd=portfolio.guarantor_lgd,
        rating=rating,
        is_call=portfolio.is_call,
        maturity=portfolio.maturity,
        coupon=portfolio.coupon,
        expiry=portfolio.expiry,
        strike=portfolio.strike,
        values=values,
        **ties,
    )


def _unused_columns(portfolio: Portfolio, model: ModelSpec) -> list[Notice]:
    if isinstance(model, Migration):
        unused = {"pd": "takes PDs from transitions and not from pd"}
        if model.curves is None and model.spreads is None:
            unused |= {name: f"takes own values and does not use {name}" for name in _INSTRUMENT_COLUMNS}
    else:
        unused = {name: f"counts defaults only and does not use {name}" for name in _INSTRUMENT_COLUMNS}
    if isinstance(model, CreditRiskPlus):
        unused |= {name: f"does not use {name}" for name in ("r2", "lgd_sd")}
    return [
        Notice(code="unused_column", detail=f"The {model.type} model {what}.")
        for name, what in unused.items()
        if name in portfolio.columns
    ]


def _check_random_lgds(portfolio: Portfolio, faults: PositionFaults, warnings: list[Notice]) -> None:
    if not portfolio.lgd_sd.any():
        detail = "the lgd factor needs the book's lgd_sd, and no position has one; the lgd frye_jacobs needs none"
        raise InputError.at("/model/lgd", detail)
    is_fixed = (portfolio.lgd_sd == 0) & (portfolio.lgd > 0) & (portfolio.lgd < 1) & (portfolio.ead != 0)
    if is_fixed.any():
        detail = f"With no lgd_sd, the LGD of {faults.counted(np.flatnonzero(is_fixed))} does not rise in a downturn."
        warnings.append(Notice(code="fixed_lgd", detail=detail))


def _check_instruments(portfolio: Portfolio, model: Migration, priced: Flags, faults: PositionFaults) -> None:
    calls, maturity, expiry = portfolio.is_call & priced, portfolio.maturity, portfolio.expiry
    dated = priced & (maturity > SAME_DAY) & (maturity <= _LONGEST_MATURITY)
    detail = (
        f"migration needs a maturity above 0 and up to {_LONGEST_MATURITY:g} years. "
        "Divide days by 365.25 and months by 12, or give dates with the option `as_of`"
    )
    faults.add(priced & ~dated, "maturity", detail, maturity)
    faults.add(calls & (expiry < HORIZON - SAME_DAY), "expiry", "the call expires before the horizon of 1 year", expiry)
    faults.add(calls & (expiry >= maturity), "expiry", "the call must expire before its bond matures", expiry)
    faults.add(calls & (portfolio.coupon != 0), "coupon", "a bond_call is on a zero bond", portfolio.coupon)
    if model.rates is None:
        faults.add(calls, "instrument", "a bond_call needs a model with spreads and rates, not curves")
    years = np.maximum(maturity[dated].max(initial=0) - HORIZON, 0)
    if model.rates and model.spreads:
        price, slope = zero_bond(model.rates, years)
        if slope > 2 or np.log(np.maximum(price, 1e-300)) - min(model.spreads.values()) * years > _LARGEST_LOG_PRICE:
            raise InputError.at("/model/rates", "these rates and spreads give the longest bond no sensible price")
    elif model.curves:
        lowest = min(min(curve) for curve in model.curves.values())
        if -np.log1p(lowest) * years > _LARGEST_LOG_PRICE:
            raise InputError.at("/model/curves", "these negative rates give the longest bond no sensible price")


def _gamma_factors(
    portfolio: Portfolio, model: CreditRiskPlus, faults: PositionFaults, warnings: list[Notice]
) -> tuple[FactorTerms, Ints]:
    weights = resolve_weights(portfolio, model.factor_columns, list(model.variances), faults)
    patterns = weights.patterns
    if weights.implied and COMMON not in map(fold, model.variances):
        if model.variances:
            detail = f"the book has no weights, so its one factor is named {COMMON!r}, which has no variance here"
            raise InputError.at("/model/variances", detail)
        warnings.append(Notice(code="no_factors", detail="With no weights or variances, defaults are independent."))
    total = patterns.sum(axis=1)[weights.pattern]
    negative = (patterns < 0).sum(axis=1)[weights.pattern] > 0
    faults.add(negative, "weights", "creditrisk_plus weights are shares of the PD and cannot be negative")
    faults.add(total > 1 + 1e-6, "weights", "creditrisk_plus weights are shares of the PD and sum to at most 1", total)
    return FactorTerms(weights.names, patterns, FactorSpace.of(np.eye(len(weights.names))), {}), weights.pattern


def _normal_factors(
    portfolio: Portfolio,
    model: Copula | Migration,
    pd: Floats,
    classes: BaselClasses,
    faults: PositionFaults,
    warnings: list[Notice],
    earlier: FactorTerms | None,
) -> tuple[FactorTerms, Ints, Floats]:
    declared = model.factors.names if model.factors else None
    weights = resolve_weights(portfolio, model.factor_columns, declared, faults)
    names, patterns = weights.names, weights.patterns
    if isinstance(model, Migration) and model.rates and fold(model.rates.factor) not in map(fold, names):
        names = (*names, model.rates.factor)
        patterns = csr_array((patterns.data, patterns.indices, patterns.indptr), shape=(patterns.shape[0], len(names)))
        detail = f"No obligor loads on the rate factor {model.rates.factor!r}, so rates and ratings are independent."
        warnings.append(Notice(code="independent_rates", detail=detail))
    space = earlier.space if earlier and earlier.names == names else _space(model, len(names), warnings)
    if declared and weights.implied and len(weights.names) > len(declared):
        detail = f"The book has no weights, so it loads on one factor, {COMMON!r}, and not on the model's factors."
        warnings.append(Notice(code="unused_factors", detail=detail))
    variance = space.variances(patterns)
    r2 = systematic_shares(portfolio, model, weights, variance, pd, classes, faults, warnings)
    scale = np.where(variance > 1e-24, np.maximum(variance, 1e-24) ** -0.5, 0)
    return FactorTerms(names, csr_array(diags_array(scale) @ patterns), space, {}), weights.pattern, r2


def _space(model: Copula | Migration, factors: int, warnings: list[Notice]) -> FactorSpace:
    correlation = np.eye(factors)
    if model.factors:
        given, repairs = valid_correlation(model.factors)
        correlation[: len(given), : len(given)] = given
        warnings += repairs
    return FactorSpace.of(correlation)
