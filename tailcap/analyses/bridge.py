"""The earlier model, extended to a later book that has sectors or ratings of which it knows nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tailcap.inputs.factors import valid_correlation
from tailcap.schema.base import fold
from tailcap.schema.models import CreditRiskPlus, FactorModel, Factors, ModelSpec, R2ByColumn


def extended(old: ModelSpec, new: ModelSpec) -> ModelSpec:
    """`old`, with the factors and the entries of tables that only `new` has. The earlier book's law does not move."""
    update: dict[str, Any] = {}
    for name in ("pd_by_rating", "variances"):
        if hasattr(old, name) and hasattr(new, name):
            update[name] = _with_new_keys(getattr(old, name), getattr(new, name))
    if isinstance(old, CreditRiskPlus) and not old.variances:  # its factors have none, whatever the later model says
        update.pop("variances", None)
    if old.basel and new.basel:
        classes = _with_new_keys(old.basel.classes, new.basel.classes) if old.basel.classes else {}
        update["basel"] = old.basel.model_copy(update={"classes": classes})
    if isinstance(old, FactorModel) and isinstance(new, FactorModel):
        if old.factors and new.factors:
            update["factors"] = _with_new_factors(old.factors, new.factors)
        if isinstance(old.r2, R2ByColumn) and isinstance(new.r2, R2ByColumn):
            update["r2"] = old.r2.model_copy(update={"values": _with_new_keys(old.r2.values, new.r2.values)})
    return old.model_copy(update=update)


def _with_new_keys(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    known = set(map(fold, old))
    return {**old, **{key: value for key, value in new.items() if fold(key) not in known}}


def _with_new_factors(old: Factors, new: Factors) -> Factors:
    """A new factor keeps its regression on the shared ones, which makes the matrix valid whatever the two are."""
    place = {fold(name): number for number, name in enumerate(old.names)}
    fresh = [number for number, name in enumerate(new.names) if fold(name) not in place]
    shared = [number for number, name in enumerate(new.names) if fold(name) in place]
    if not fresh:
        return old
    then, now, size = valid_correlation(old)[0], valid_correlation(new)[0], len(old.names)
    slopes = now[np.ix_(fresh, shared)] @ np.linalg.pinv(now[np.ix_(shared, shared)], rcond=1e-9)
    on_old = np.vstack([np.eye(size), np.zeros((len(fresh), size))])
    on_old[size:, [place[fold(new.names[number])] for number in shared]] = slopes
    covariance = on_old @ then @ on_old.T
    covariance[size:, size:] += now[np.ix_(fresh, fresh)] - slopes @ now[np.ix_(shared, fresh)]
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = np.clip(covariance / np.outer(scale, scale), -1, 1)
    np.fill_diagonal(correlation, 1)
    names = [*old.names, *(new.names[number] for number in fresh)]
    return Factors(names=names, correlation=correlation.tolist(), nearest=True)
