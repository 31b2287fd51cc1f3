"""Looking up ratings and factors by name, whatever their case."""

from collections.abc import Iterable, Mapping

import numpy as np

from tailcap.arrays import Floats
from tailcap.errors import InputError
from tailcap.inputs.faults import pointer
from tailcap.portfolio import Labels, Portfolio, grouping
from tailcap.schema.base import fold


def index_by_name(names: Iterable[str], *where: str) -> dict[str, int]:
    """Each folded name's place. Two names that fold alike are refused."""
    places: dict[str, int] = {}
    for name in names:
        if fold(name) in places:
            raise InputError.at(pointer(*where), f"{name!r} is given twice; case and outer spaces do not matter")
        places[fold(name)] = len(places)
    return places


def place_of(name: str, known: Iterable[str], kind: str, *where: object) -> int:
    choices = list(known)
    folded = [fold(choice) for choice in choices]
    if fold(name) not in folded:
        raise InputError.at(pointer(*where), f"unknown {kind} {name!r}; the {kind}s are {listing(choices)}")
    return folded.index(fold(name))


def named_column(portfolio: Portfolio, header: str, *where: object) -> Labels:
    """The column that a request names at the pointer `where`."""
    try:
        return grouping(portfolio, header)
    except InputError as error:
        raise InputError.at(pointer(*where), error.detail) from None


def listing(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(every[:20]) + (f" and {len(every) - 20} more" if len(every) > 20 else "") or "none"


def look_up_names(names: Iterable[str], table: Mapping[str, float]) -> Floats:
    """The table's entry for each name, and NaN for an unknown one."""
    folded = {fold(name): value for name, value in table.items()}
    return np.array([folded.get(fold(name), np.nan) for name in names], dtype=float)


def look_up(labels: Labels, table: Mapping[str, float]) -> Floats:
    """The table's entry for each row's label, and NaN for an empty or unknown one."""
    return np.append(look_up_names(labels.names.to_pylist(), table), np.nan).take(labels.codes)
