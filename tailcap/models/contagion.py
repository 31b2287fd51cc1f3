"""A child's two default thresholds, after Anagnostou, Sourabh and Kandhai (2018). Nothing here loads numba.

With X the child's return, D its parent's default and γ the probability of contagion, they solve

    P(X < with_parent, D) = γ · P(D),        P(X < alone, not D) = PD − γ · P(D).

They are set under the factors' own law, so a stress that holds a factor moves neither.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from tailcap.arrays import Flags, Floats, Ints
from tailcap.inputs.classes import classes_of
from tailcap.inputs.names import listing
from tailcap.inputs.terms import Terms
from tailcap.models.joint_defaults import NEVER, Parties, default_thresholds, shock_nodes
from tailcap.models.normal_laws import both_below
from tailcap.portfolio.labels import find
from tailcap.schema.base import Notice

_ROUNDING = 1e-9  # relative: a chance that is this close to one of its bounds is on it
_MARGIN = 0.01  # widens a bracket, whose end is the root itself if the two returns move as one
_TOLERANCE = 1e-9  # in a threshold


@dataclass(frozen=True)
class Groups:
    """By position. An obligor with no parent has its one threshold twice."""

    parent_row: Ints  # a position of its parent, or -1
    alone: Floats
    with_parent: Floats
    chance: Floats  # of default, given the parent's
    warnings: tuple[Notice, ...] = ()

    def parties(self, terms: Terms, *rows: Ints) -> tuple[Ints, Parties]:
        """[case, party]: the parents of some positions and then themselves. A row of -1 is no party."""
        every = np.column_stack([*(np.where(own < 0, -1, self.parent_row[own]) for own in rows), *rows])
        return every, Parties(np.where(every < 0, -1, terms.obligor[every]), self.alone[every], self.with_parent[every])


def row_of_obligor(terms: Terms) -> Ints:
    """A position of each obligor, one with exposure if it has any; and a last entry of -1 for none."""
    rows, held = np.full(len(terms.obligor_names) + 1, -1), np.flatnonzero(terms.ead)
    rows[terms.obligor] = np.arange(len(terms.obligor))
    rows[terms.obligor[held]] = held
    return rows


def groups_of(terms: Terms, dof: float | None) -> Groups:
    threshold = default_thresholds(terms.pd, dof)
    if terms.parent_name is None or terms.contagion is None or terms.parent_tie is None:
        return Groups(np.full(len(threshold), -1), threshold, threshold, terms.pd)
    # Between two dates a row that is not held may still name another parent, so one row speaks for each obligor.
    rows = row_of_obligor(terms)
    own = rows[terms.obligor]
    parent_row = rows[find(pa.array(terms.parent_name[own], terms.obligor_names.type), terms.obligor_names)]
    child = np.flatnonzero(parent_row >= 0)
    parent = parent_row[child]
    pd, parent_pd, asked = terms.pd[child], terms.pd[parent], terms.contagion[own[child]] * terms.pd[parent]
    both = np.clip(asked, pd - (1 - parent_pd), pd)
    correlation = terms.parent_tie[own[child]] * np.sqrt(terms.r2[child] * terms.r2[parent])
    kind, first = classes_of(pd, parent_pd, both, correlation)
    alone, with_parent, chance = threshold.copy(), threshold.copy(), terms.pd.copy()
    fall, tie = threshold[parent[first]], correlation[first]
    with_parent[child] = _solve(both[first], parent_pd[first], fall, tie, dof)[kind]
    rest = np.where(both >= pd * (1 - _ROUNDING), 0, pd - both)
    alone[child] = _solve(rest[first], 1 - parent_pd[first], -fall, -tie, dof)[kind]
    chance[child] = both / np.maximum(parent_pd, 1e-300)
    return Groups(parent_row, alone, with_parent, chance, _warnings(terms, child, asked, both))


def _solve(wanted: Floats, mass: Floats, limit: Floats, correlation: Floats, dof: float | None) -> Floats:
    """The d for which P(X < d, Y < limit) is `wanted`, where P(Y < limit) is `mass`."""
    found, shocks = np.where(wanted > 0, NEVER, -NEVER), shock_nodes(dof, fewer=True)
    inside = (wanted > 0) & (wanted < mass * (1 - _ROUNDING))
    if not inside.any():
        return found
    from scipy.optimize.elementwise import find_root  # slow to import, and few books need it

    wanted, mass, limit, correlation = (column[inside] for column in (wanted, mass, limit, correlation))

    # On these scales the equation is nearly linear, however heavy the tails.
    def excess(stretched: Floats, goal: Floats, mass: Floats, limit: Floats, correlation: Floats) -> Floats:
        d = np.sinh(stretched)
        joint = sum(weight * both_below(d * shock, limit * shock, correlation) for shock, weight in shocks)
        gap: Floats = ndtri(np.clip(joint / mass, 1e-300, 1 - 1e-16)) - goal
        return gap

    low, high = default_thresholds(wanted, dof), -default_thresholds(mass - wanted, dof)
    root = find_root(
        excess,
        (np.arcsinh(low) - _MARGIN, np.arcsinh(high) + _MARGIN),
        args=(ndtri(wanted / mass), mass, limit, correlation),
        tolerances={"xatol": _TOLERANCE, "fatol": _TOLERANCE},
    )
    # A bracket fails only where rounding hides the chance itself, and then its nearer end will do.
    found[inside] = np.where(root.success, np.sinh(root.x), np.where(wanted < mass / 2, low, high))
    return found


def _warnings(terms: Terms, child: Ints, asked: Floats, both: Floats) -> tuple[Notice, ...]:
    def named(wrong: Flags) -> str:
        return listing(map(repr, terms.obligor_names.take(np.unique(terms.obligor[child[wrong]])).to_pylist()))

    notices = []
    if (lowered := both < asked * (1 - _ROUNDING)).any():
        detail = (
            f"The probability of contagion times the parent's PD is above the PD of {named(lowered)}. Each keeps its "
            "PD and defaults only with its parent, less often than the probability says."
        )
        notices.append(Notice(code="contagion_capped", detail=detail))
    if (raised := both > asked + _ROUNDING).any():
        detail = (
            f"The PD of {named(raised)} is too high for the probability of contagion. Each keeps its PD, and so "
            "defaults with its parent more often than the probability says."
        )
        notices.append(Notice(code="contagion_capped", detail=detail))
    return tuple(notices)
