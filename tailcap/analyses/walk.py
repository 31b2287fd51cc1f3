"""The books that lead from one portfolio to another under one model, a kind of change at a time.

All have the same rows: the earlier book's, and then those that only the later one has. A row that a book does not
hold has no exposure in it. So each obligor draws the same random numbers all the way.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array, vstack

from tailcap.arrays import Flags, Ints, Records
from tailcap.inputs.changes import resolve_books
from tailcap.inputs.classes import classes_of
from tailcap.inputs.factors import FactorSpace
from tailcap.inputs.terms import FactorTerms, Terms
from tailcap.portfolio import Labels, Portfolio, labels
from tailcap.schema.attribution import StepName
from tailcap.schema.base import fold
from tailcap.schema.models import Migration, ModelSpec

_OF_THE_OBLIGOR = ("count", "pd", "rating", "r2", "pattern")
_OF_BONDS = ("is_call", "maturity", "coupon", "expiry", "strike")
_ROUNDING = 1e-12  # a sum over factors in another order is no change
_PATTERN_DECIMALS = 10

Columns = dict[str, Records]


class Walk:
    """`steps` has, for each step but `model`, how many positions it changes and the book after it."""

    def __init__(self, earlier: Portfolio, later: Portfolio, model: ModelSpec) -> None:
        old, new = (resolve_books(book, model, None).main for book in (earlier, later))
        self._match(earlier, later)
        factors, patterns, self._signatures = _joined(old.factors, new.factors)
        self._template = replace(old, factors=factors, warnings=(), ids=self._ids, obligor_names=self._names)
        self._is_priced = isinstance(model, Migration)
        first, last = _columns(old), _columns(new)
        first["pattern"], last["pattern"] = patterns[old.pattern], patterns[old.factors.patterns.shape[0] + new.pattern]
        last["obligor"] = self._new_obligor
        last["guarantor"] = np.where(
            new.guarantor < 0, -1, self._new_obligor[labels.first_rows(later.obligor)][new.guarantor]
        )
        self._rows = {name: np.concatenate([column, last[name][self._added]]) for name, column in first.items()}
        self._goal = {name: np.where(self._in_new, last[name][self._new_row], self._rows[name]) for name in first}
        # An obligor that is new has its later terms from the start, and no exposure to show them.
        self._obligors = {name: np.zeros(len(self._names), first[name].dtype) for name in _OF_THE_OBLIGOR}
        for name, column in self._obligors.items():
            column[last["obligor"]], column[first["obligor"]] = last[name], first[name]
        self._held = self._was_held = self._in_old
        self.start = self._terms()
        self.steps: dict[StepName, tuple[int, Terms]] = {}
        self._take_steps(earlier, later, model, last)

    def _match(self, earlier: Portfolio, later: Portfolio) -> None:
        """Positions by their id, and obligors by their name."""
        found = _places(earlier.ids, later.ids)
        self._added = np.flatnonzero(np.bincount(found[found >= 0], minlength=len(later)) == 0)
        self._new_row = np.concatenate([found, self._added])
        self._in_old, self._in_new = np.arange(len(self._new_row)) < len(earlier), self._new_row >= 0
        self.kept = self._in_old & self._in_new
        known = labels.find(later.obligor.names, earlier.obligor.names).astype(np.int64)
        size, is_new = len(earlier.obligor.names), known < 0
        self._ids = pa.concat_arrays([earlier.ids, later.ids.take(self._added)])
        self._names = pa.concat_arrays([earlier.obligor.names, later.obligor.names.filter(is_new)])
        self._new_obligor = np.where(is_new, size + np.cumsum(is_new) - 1, known)[later.obligor.codes]
        # By earlier obligor: a later row that speaks for it. One that was renamed is found by its loans.
        self._heir = np.full(size, -1)
        surviving = np.flatnonzero((found >= 0) & is_new[later.obligor.codes[found]])[::-1]
        self._heir[earlier.obligor.codes[surviving]] = found[surviving]
        self._heir[known[~is_new]] = labels.first_rows(later.obligor)[~is_new]

    def _take_steps(self, earlier: Portfolio, later: Portfolio, model: ModelSpec, last: Columns) -> None:
        rows, goal, obligors, inherits = self._rows, self._goal, self._obligors, np.flatnonzero(self._heir >= 0)
        self._held = self.kept
        self._record("removed")

        rows["ead"] = goal["ead"]
        pools = np.setdiff1d(inherits, rows["guarantor"][self.kept])  # a guarantor cannot be a pool
        obligors["count"][pools] = last["count"][self._heir[pools]]
        self._record("exposure")

        # Resolved anew, so that an r2 that the model takes from the PD or the rating moves with them.
        rerated = resolve_books(_rerated(earlier, later, self._heir[earlier.obligor.codes]), model, None).main
        for name in ("pd", "rating", "r2"):
            obligors[name][rerated.obligor] = getattr(rerated, name)
        self._record("pd")

        rows["lgd"], rows["lgd_sd"] = goal["lgd"], goal["lgd_sd"]
        same_guarantor = rows["guarantor"] == goal["guarantor"]
        rows["guarantor_lgd"] = np.where(same_guarantor, goal["guarantor_lgd"], rows["guarantor_lgd"])
        self._record("lgd")

        rows.update(goal)
        for name, column in obligors.items():
            column[last["obligor"]] = last[name]
        self._record("other")

        self._held = self._in_new
        self._record("added")

    def _terms(self) -> Terms:
        rows, held = self._rows, self._held
        columns: dict[str, Any] = rows | {name: column[rows["obligor"]] for name, column in self._obligors.items()}
        columns["ead"], columns["guarantor"] = np.where(held, rows["ead"], 0.0), np.where(held, rows["guarantor"], -1)
        return replace(self._template, **columns)

    def _record(self, step: StepName) -> None:
        before, after = self.before(step), self._terms()
        changed = (self._was_held != self._held) | (self._held & self._differs(before, after))
        self.steps[step], self._was_held = (int(changed.sum()), after), self._held

    def before(self, step: StepName) -> Terms:
        books = [self.start, *(terms for _, terms in self.steps.values())]
        return books[[*self.steps, step].index(step)]

    def _differs(self, before: Terms, after: Terms) -> Flags:
        """By row. A guaranteed loan also changes when its guarantor does."""
        old, new = _columns(before), _columns(after)
        old["pattern"], new["pattern"] = self._signatures[before.pattern], self._signatures[after.pattern]
        own, of_obligor = np.zeros((2, len(before.ead)), bool)
        for name in old.keys() - set(() if self._is_priced else _OF_BONDS):
            if old[name].dtype.kind == "f":
                differs = ~np.isclose(old[name], new[name], _ROUNDING, _ROUNDING * (name == "pattern"), equal_nan=True)
            else:
                differs = old[name] != new[name]
            own |= differs
            of_obligor |= differs & (name in _OF_THE_OBLIGOR)
        changed: Flags = own | np.isin(after.guarantor, after.obligor[of_obligor])
        return changed


def _columns(terms: Terms) -> Columns:
    values = {field.name: getattr(terms, field.name) for field in fields(terms)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def _places(ids: pa.Array, among: pa.Array) -> Ints:
    return np.array(pc.index_in(ids, value_set=among).fill_null(-1), np.int64)


def _rerated(earlier: Portfolio, later: Portfolio, heir: Ints) -> Portfolio:
    """The earlier book with the PD and the rating that each row's obligor has later, if it is still there."""
    both = labels.merge_cases(labels.concatenate(earlier.rating, later.rating))
    codes = both.codes[np.where(heir < 0, np.arange(len(earlier)), len(earlier) + heir)]
    used, codes = np.unique(codes, return_inverse=True)  # a rating that no row has must not become a factor
    rating = Labels((codes - (used[0] < 0)).astype(np.int32), both.names.take(used[used >= 0]))
    pd = np.where(heir < 0, earlier.pd, later.pd[heir])
    return replace(earlier, pd=pd, rating=rating, columns=earlier.columns | (later.columns & {"pd", "rating"}))


def _joined(old: FactorTerms, new: FactorTerms) -> tuple[FactorTerms, Ints, Records]:
    """The factors of both books; the place there of the old patterns and then the new; and a number for each pattern.

    Under one model, a factor that only one book has is one that the model does not name, and so is independent.
    """
    place = {fold(name): number for number, name in enumerate(old.names)}
    names = (*old.names, *(name for name in new.names if fold(name) not in place))
    place = {fold(name): number for number, name in enumerate(names)}

    def widened(own: FactorTerms) -> csr_array:
        matrix, places = own.patterns, np.array([place[fold(name)] for name in own.names], np.int32)
        return csr_array((matrix.data, places[matrix.indices], matrix.indptr), (matrix.shape[0], len(names)))

    root = np.eye(len(names))
    root[: len(old.names), : len(old.names)] = old.space.root
    patterns = vstack([widened(old), widened(new)], format="csr").sorted_indices()
    signatures = patterns @ np.random.default_rng(0).uniform(1, 2, (len(names), 2))
    codes, first = classes_of(*np.round(signatures, _PATTERN_DECIMALS).T)
    return FactorTerms(names, patterns[first], FactorSpace(root, np.zeros(len(names))), {}), codes, signatures[first, 0]
