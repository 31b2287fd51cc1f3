"""Warnings on the columns of `changes.add`, which are typed by hand and easily misspelt or forgotten."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from tailcap.arrays import Flags
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.names import listing
from tailcap.portfolio import Portfolio
from tailcap.portfolio.vocabulary import WEIGHT_PREFIX, synonym_of
from tailcap.schema.base import Notice, fold
from tailcap.schema.models import Copula, CreditRiskPlus, FactorModel, Migration, ModelSpec, R2ByColumn

Records = Sequence[Mapping[str, object]]


def added_column_warnings(uploaded: Portfolio, whole: Portfolio, records: Records, model: ModelSpec) -> list[Notice]:
    """`whole` is `uploaded` with the records after it."""
    own, warnings = len(uploaded), []
    rows = PositionFaults(whole, own)
    known = [*uploaded.tags, *uploaded.columns, *(WEIGHT_PREFIX + name for name in uploaded.factor_names)]
    used = set(_tags_used(model))
    if isinstance(model, Copula) and model.contagion:  # most rows leave these empty
        used |= {fold(model.contagion.parent_column), fold(str(model.contagion.probability))}
    declared = _factors_declared(model)
    new = [tag for tag in whole.tags if tag not in uploaded.tags and tag not in used]
    new += [
        WEIGHT_PREFIX + name for name in whole.factor_names[len(uploaded.factor_names) :] if fold(name) not in declared
    ]
    if new:
        guesses = [f"{close[0]!r} for {name!r}" for name in new[:20] if (close := get_close_matches(name, known, 1))]
        detail = (
            f"changes.add has columns that the book does not: {listing(map(repr, new))}. A new tag moves no figure, "
            "and a new weight column is a factor that no other position shares. "
        )
        detail += f"Did you mean {', '.join(guesses)}?" if guesses else f"The book has {listing(sorted(known))}."
        warnings.append(Notice(code="unknown_added_column", detail=detail))
    for column, empty, effect in _left_empty(uploaded, whole, records, model):
        if empty.any():
            detail = (
                f"The model uses {column!r}, which is missing in {rows.counted(own + np.flatnonzero(empty))}: "
                f"{effect}. Give it as the book's own rows do."
            )
            warnings.append(Notice(code="missing_added_column", detail=detail))
    return warnings


def _factors_declared(model: ModelSpec) -> set[str]:
    if isinstance(model, CreditRiskPlus):
        return set(map(fold, model.variances))
    return set(map(fold, model.factors.names if model.factors else ()))


def _tags_used(model: ModelSpec) -> dict[str, str]:
    """What an empty cell means, by folded header."""
    used = {}
    if isinstance(model, FactorModel) and isinstance(model.r2, R2ByColumn):
        used[fold(model.r2.column)] = "their own r2 is used"
    if model.basel and model.basel.class_column:
        used[fold(model.basel.class_column)] = f"the Basel class is {model.basel.default or 'corporate'}"
    if model.basel and model.basel.turnover_column:
        used[fold(model.basel.turnover_column)] = "the firm's size is not known"
    if isinstance(model, Migration) and model.value_columns:
        used |= dict.fromkeys(map(fold, model.value_columns.values()), "it is priced as a bond")
    return used | dict.fromkeys(map(fold, model.factor_columns), "there is no weight on a factor of that column")


def _left_empty(
    uploaded: Portfolio, whole: Portfolio, records: Records, model: ModelSpec
) -> Iterator[tuple[str, Flags, str]]:
    own = len(uploaded)
    for tag, effect in _tags_used(model).items():
        labels = whole.rating if tag == "rating" else whole.tags.get(tag)
        if labels is not None:
            yield tag, labels.codes[own:] < 0, effect
    if isinstance(model, CreditRiskPlus):
        if uploaded.weights.nnz:
            yield "w_…", np.diff(whole.weights.indptr[own:]) == 0, "no weight column ties the defaults to a factor"
        return
    if "r2" in uploaded.columns and model.r2 is None:
        yield "r2", np.isnan(whole.r2[own:]), "it follows from the weights, or from Basel's formula if there are none"
    # These two are 0 where they are left out, and a 0 that is written is meant.
    effects = {"lgd_sd": "the LGD is fixed"} | ({"coupon": "a bond pays none"} if isinstance(model, Migration) else {})
    for column in sorted(effects.keys() & uploaded.columns):
        if getattr(uploaded, column).any():
            keys = [key for key in {key for record in records for key in record} if synonym_of(key) == column]
            absent = np.array([all(record.get(key) is None for key in keys) for record in records])
            if len(absent) == len(whole) - own:
                yield column, absent & ~(whole.is_call[own:] & (column == "coupon")), effects[column]
