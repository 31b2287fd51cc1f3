"""What bonds, calls and positions with own values are worth at the horizon in each rating, per unit of face."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from tailcap.arrays import Floats, Ints
from tailcap.inputs.classes import classes_of, offsets
from tailcap.inputs.rates import zero_bond, zero_bond_call
from tailcap.inputs.terms import HORIZON, SAME_DAY, Terms
from tailcap.inputs.transitions import default_chances, transition_matrix
from tailcap.schema.base import fold
from tailcap.schema.models import Migration

_FACTOR_RANGE = 10.0  # deviations of the rate factor within which the series holds: a wider range takes more terms


class Valuations:
    """The distinct instruments of a book, with a column per rating and a last for the default-free twin.

    A value is `values` plus Σ term_values · basis(rate factor). For bonds the basis is the powers of the factor,
    taken far enough that the series is exact to 1e-9; each distinct call is a basis row of its own. Own values
    do not move with rates, and their default-free twin is worth its face.
    """

    def __init__(self, terms: Terms, model: Migration) -> None:
        self._model = model
        is_own = np.zeros(len(terms.ead), bool) if terms.values is None else terms.values["has_own"]
        own_values = np.zeros((len(is_own), 0)) if terms.values is None else terms.values["by_rating"]
        calls, years = terms.is_call & ~is_own, np.where(is_own, 0, terms.maturity)
        # We owe a written call in full, whatever becomes of its holder.
        self.lgd = np.where(calls & (terms.ead < 0), 0.0, terms.lgd)
        option = [np.where(calls, column, 0) for column in (terms.expiry, terms.strike, self.lgd)]
        self.of_position, first = classes_of(calls, years, terms.coupon, *option, *own_values.T)
        is_call, maturity = calls[first], years[first]
        is_bond = ~is_call & ~is_own[first]
        expiry, strike, lgd = (column[first][is_call] for column in option)
        self._call_row, distinct = classes_of(expiry, maturity[is_call], strike)
        self._calls = (
            np.maximum(expiry[distinct] - HORIZON, 0),
            maturity[is_call][distinct] - HORIZON,
            strike[distinct],
        )
        self._degree = self._series_length(maturity[is_bond])

        sizes = np.where(is_bond, self._degree, is_call)
        self.first_term = offsets(sizes)
        self.values = np.zeros((len(first), len(model.ratings) + 1))
        self.term_basis = np.zeros(self.first_term[-1], np.int64)
        self.term_values = np.zeros((self.first_term[-1], len(model.ratings) + 1))
        self._value_bonds(np.flatnonzero(is_bond), maturity[is_bond], terms.coupon[first][is_bond])
        if is_own.any():
            self.values[is_own[first]] = np.pad(own_values[first[is_own[first]]], ((0, 0), (0, 1)), constant_values=1)
        if is_call.any():
            self._value_calls(np.flatnonzero(is_call), lgd)

    @property
    def basis_rows(self) -> int:
        return self._degree + len(self._calls[0])

    def basis(self, factor: Floats) -> Floats:
        """[row, factor value], zero where the factor is."""
        rows = np.empty((self.basis_rows, len(factor)))
        rows[: self._degree] = np.cumprod(np.broadcast_to(factor / _FACTOR_RANGE, (self._degree, len(factor))), axis=0)
        if self._model.rates and len(self._calls[0]):
            prices = zero_bond_call(self._model.rates, *self._calls, np.append(factor, 0))
            rows[self._degree :] = prices[:, :-1] - prices[:, -1:]
        return rows

    def at(self, state: int, factor: Floats, rows: Ints) -> Floats:
        """[row, factor value]: the value of some of the instruments in one state."""
        shape = (len(self.values), self.basis_rows)
        changes = csr_array((self.term_values[:, state], self.term_basis, self.first_term), shape=shape)[rows]
        values: Floats = self.values[rows, state, None] + changes @ self.basis(factor)
        return values

    def _series_length(self, maturity: Floats) -> int:
        if self._model.rates is None or not len(maturity):
            return 0
        slope = float(zero_bond(self._model.rates, np.maximum(maturity.max() - HORIZON, 0))[1]) * _FACTOR_RANGE
        return next(n for n in range(200) if slope ** (n + 1) / math.factorial(n + 1) < 1e-9)

    def _value_bonds(self, rows: Ints, maturity: Floats, coupon: Floats) -> None:
        for paying, years, cash in _cash_flows(maturity, coupon):
            worth, slope = self._discount(years)
            worth = worth * cash[:, None]
            self.values[rows[paying]] += worth
            for power in range(self._degree):
                worth = worth * (-slope * _FACTOR_RANGE / (power + 1))[:, None]
                self.term_values[self.first_term[rows[paying]] + power] += worth
        for power in range(self._degree):
            self.term_basis[self.first_term[rows] + power] = power
        if self._model.curves is not None:
            self.values[rows, -1] = 1  # CreditMetrics recovers a share of face

    def _discount(self, years: Floats) -> tuple[Floats, Floats]:
        """[flow, state] discount factors, and how fast they fall with the rate factor."""
        model = self._model
        if model.rates and model.spreads:
            spreads = {fold(rating): spread for rating, spread in model.spreads.items()}
            price, slope = zero_bond(model.rates, years)
            by_state = [*(spreads[fold(rating)] for rating in model.ratings), 0.0]
            return price[:, None] * np.exp(-np.outer(years, by_state)), slope
        curves = {fold(rating): curve for rating, curve in (model.curves or {}).items()}
        ordered = [*(curves[fold(rating)] for rating in model.ratings), [0.0]]
        yields = np.column_stack([np.interp(years, 1 + np.arange(len(curve)), curve) for curve in ordered])
        return (1 + yields) ** -years[:, None], np.zeros(len(years))

    def _value_calls(self, rows: Ints, lgd: Floats) -> None:
        model = self._model
        assert model.rates is not None
        matrix = transition_matrix(model, "transitions" if model.pricing_transitions is None else "pricing_transitions")
        chances = default_chances(matrix, self._calls[0])[self._call_row]
        kept = np.column_stack([1 - lgd[:, None] * chances, np.ones(len(rows))])
        self.values[rows] = zero_bond_call(model.rates, *self._calls, np.zeros(1))[self._call_row] * kept
        self.term_values[self.first_term[rows]] = kept
        self.term_basis[self.first_term[rows]] = self._degree + self._call_row


def _cash_flows(maturity: Floats, coupon: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """(bonds that pay, years after the horizon, amount), for the last payment, the one before, and so on."""
    for back in range(math.ceil(maturity.max(initial=0))):
        paying = np.flatnonzero((maturity - back > SAME_DAY) & ((coupon != 0) | (back == 0)))
        yield paying, np.maximum(maturity[paying] - back - HORIZON, 0), coupon[paying] + (back == 0)
