"""Shocks that move ratings along the model's scale."""

import numpy as np

from tailcap.arrays import Flags, Floats, Ints
from tailcap.errors import InputError
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.names import listing
from tailcap.inputs.ratings import by_rating
from tailcap.inputs.terms import Terms
from tailcap.inputs.transitions import transition_matrix
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice
from tailcap.schema.models import Migration, ModelSpec


def rating_scale(model: ModelSpec) -> dict[str, float]:
    """Each rating's PD, the best first. Default is no step of a scale: no shock leads into it or out of it."""
    if isinstance(model, Migration):
        return dict(zip(model.ratings, transition_matrix(model)[:, -1].tolist(), strict=True))
    return {rating: pd for rating, pd in sorted(model.pd_by_rating.items(), key=lambda entry: entry[1]) if pd < 1}


class Notches:
    """Each position's place on the scale, as shock after shock moves it."""

    def __init__(self, portfolio: Portfolio, terms: Terms) -> None:
        self._portfolio, self._terms, self._scale = portfolio, terms, rating_scale(terms.model)
        places = by_rating(portfolio, terms.model, {rating: place for place, rating in enumerate(self._scale)})
        self._rated = ~np.isnan(places) & (terms.pd < 1)
        self._first = np.nan_to_num(places).astype(np.int64)
        self._place = self._first.copy()
        self._unrated, self._stopped = np.zeros((2, len(portfolio)), bool)

    def move(self, matched: Flags, notches: int, pointer: str) -> None:
        if len(self._scale) < 2:
            detail = "notches need a scale of two ratings or more: give the model pd_by_rating, or use pd_factor"
            raise InputError.at(pointer, detail)
        if not (moving := matched & self._rated).any():
            detail = f"no position that this shock matches has a rating on the model's scale ({listing(self._scale)})"
            raise InputError.at(pointer, detail)
        wanted = self._place + notches * moving
        self._place = np.clip(wanted, 0, len(self._scale) - 1)
        self._stopped |= wanted != self._place
        self._unrated |= matched & ~self._rated & (self._terms.pd < 1)

    def applied(self, warnings: list[Notice]) -> tuple[Floats, Ints]:
        """The new `pd` and `rating`. A position's own PD moves in the proportion of the scale's."""
        terms, chances = self._terms, np.array(list(self._scale.values()) or [0.0])
        old, new = chances[self._first], chances[self._place]
        pd = np.where(old > 0, np.minimum(new * (terms.pd / np.where(old > 0, old, 1)), 1), np.maximum(new, terms.pd))
        rows = PositionFaults(self._portfolio, len(self._portfolio))
        for code, positions, what in (
            ("shock_capped", self._stopped, f"stop at an end of the scale ({listing(self._scale)})"),
            ("shock_unrated", self._unrated, "have no rating on the model's scale, and do not move"),
        ):
            if positions.any():
                detail = f"Under the shocks' notches, {rows.counted(np.flatnonzero(positions))} {what}."
                warnings.append(Notice(code=code, detail=detail))
        if not isinstance(terms.model, Migration):
            return np.where(self._place == self._first, terms.pd, pd), terms.rating
        detail = "Losses count from the value in the shocked rating. What the move itself costs today is not in them."
        warnings.append(Notice(code="notches_not_priced", detail=detail))
        return new, self._place
