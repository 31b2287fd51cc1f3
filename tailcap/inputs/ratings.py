"""From the book's ratings to the model's, and so to PDs."""

import re
from collections.abc import Mapping

import numpy as np

from tailcap.arrays import Floats, Ints
from tailcap.errors import InputError
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.names import index_by_name, listing, look_up_names, place_of
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice, fold
from tailcap.schema.models import Copula, CreditRiskPlus, Migration, ModelSpec

_NOTCH = re.compile(r"(?<=\S)\s*(?:[-+−–]|\d)$")


def without_notch(rating: str) -> str:
    """BBB for BBB+, and Baa for Baa3."""
    return _NOTCH.sub("", rating.strip())


def _scale(model: Copula | CreditRiskPlus | Migration) -> list[str]:
    return model.ratings if isinstance(model, Migration) else list(model.pd_by_rating)


def check_rating_map(model: ModelSpec) -> None:
    if model.rating_map and not _scale(model):
        raise InputError.at("/model/rating_map", "rating_map leads to the ratings of pd_by_rating, and there are none")
    if isinstance(model.rating_map, dict):
        index_by_name(model.rating_map, "model", "rating_map")
        scale = _scale(model)
        known = set(map(fold, scale))
        for given, rating in model.rating_map.items():
            if fold(rating) not in known:
                place_of(rating, scale, "rating", "model", "rating_map", given)


def unused_rating_map(portfolio: Portfolio, model: ModelSpec) -> list[Notice]:
    if model.rating_map and not isinstance(model, Migration) and not np.isnan(portfolio.pd).any():
        return [Notice(code="unused_field", detail="The model's rating_map is not used: every position has a pd.")]
    return []


def by_rating(portfolio: Portfolio, model: Copula | CreditRiskPlus | Migration, table: Mapping[str, float]) -> Floats:
    """The table's entry for each row's rating once it is mapped, and NaN for an empty or unknown one."""
    names = portfolio.rating.names.to_pylist()
    if model.rating_map == "notches":
        known = set(map(fold, table))
        names = [name if fold(name) in known else without_notch(name) for name in names]
    elif model.rating_map:
        mapped = {fold(given): rating for given, rating in model.rating_map.items()}
        names = [mapped.get(fold(name), name) for name in names]
    return np.append(look_up_names(names, table), np.nan).take(portfolio.rating.codes)


def _way_out(portfolio: Portfolio, model: Copula | CreditRiskPlus | Migration) -> str:
    known = set(map(fold, _scale(model)))
    unknown = [name for name in portfolio.rating.names.to_pylist() if fold(name) not in known]
    if model.rating_map != "notches" and any(fold(without_notch(name)) in known for name in unknown):
        return 'To drop +, - and a last digit, set "rating_map": "notches" in the model'
    return 'The model\'s rating_map can translate a rating, as in {"BBB+": "BBB"}'


def default_chances(portfolio: Portfolio, model: Copula | CreditRiskPlus, faults: PositionFaults) -> Floats:
    missing = np.isnan(portfolio.pd)
    if not missing.any():
        return portfolio.pd
    pd = by_rating(portfolio, model, model.pd_by_rating)
    np.copyto(pd, portfolio.pd, where=~missing)
    if (unknown := np.isnan(pd)).any():
        detail = 'no pd, and the model has no pd_by_rating. Give it one, such as {"BBB": 0.002}, or add a pd column'
        if model.pd_by_rating:
            detail = (
                f"no pd, and the model's pd_by_rating does not have the rating (it has {listing(model.pd_by_rating)}). "
                + _way_out(portfolio, model)
            )
        faults.add(unknown, "rating", detail, portfolio.rating)
        pd[unknown] = 0
    return pd


def rating_places(portfolio: Portfolio, model: Migration, faults: PositionFaults) -> Ints:
    place = by_rating(portfolio, model, {rating: i for i, rating in enumerate(model.ratings)})
    if (unknown := np.isnan(place)).any():
        detail = f"missing or unknown rating; the model's ratings are {listing(model.ratings)}. "
        faults.add(unknown, "rating", detail + _way_out(portfolio, model), portfolio.rating)
        place[unknown] = 0
    return place.astype(np.int64)
