"""Expected losses that contagion or a cycle LGD moves: of guaranteed loans, and of all if a stress holds a factor."""

from typing import Protocol

import numpy as np

from tailcap.arrays import Flags, Floats, Ints
from tailcap.inputs.classes import classes_of
from tailcap.inputs.terms import Terms
from tailcap.models.contagion import Groups, row_of_obligor
from tailcap.models.joint_defaults import default_chance, shock_nodes
from tailcap.models.normal_laws import normal_nodes

# Nodes of the borrower's return lie at most this far apart, and closer where an r2 near 1 makes a PD steep.
_RETURN_STEP, _LEAST_STEP, _REACH = 0.3, 0.002, 7.8
_CELLS_AT_ONCE = 500_000  # of (kind of position, node or factor), which bounds the memory


class MeanLgds(Protocol):
    """The part of `CycleLgd` that is needed here. Quotes bring their own, which loads no numba."""

    moves: Flags
    kind: Ints

    def means(self, kinds: Ints, returns: Floats) -> Floats: ...


def mend_loss_rates(rates: Floats, terms: Terms, groups: Groups, cycle: MeanLgds | None, dof: float | None) -> None:
    """`rates` are each position's mean loss per unit of exposure as it would be with neither."""
    backer = row_of_obligor(terms)[terms.guarantor]
    is_child, is_open = groups.parent_row >= 0, (backer >= 0) | bool(terms.factors.held)
    moves = cycle.moves if cycle else np.zeros(len(rates), bool)
    rows = np.flatnonzero(is_open & ~moves & (is_child | (is_child[backer] & (backer >= 0))))
    rates[rows] = terms.lgd[rows] * loss_rates(terms, groups, None, dof, rows, backer[rows])
    rows = np.flatnonzero(is_open & moves)
    rates[rows] = loss_rates(terms, groups, cycle, dof, rows, backer[rows])


def loss_rates(
    terms: Terms, groups: Groups, cycle: MeanLgds | None, dof: float | None, rows: Ints, backer: Ints
) -> Floats:
    """The chance of a loss; or with a cycle, its mean times the LGD's over the borrower's own return."""
    if not len(rows):
        return np.zeros(0)
    columns = (terms.pattern, terms.r2, groups.alone, groups.with_parent, groups.parent_row)
    is_own_parent = (backer >= 0) & (groups.parent_row[backer] == row_of_obligor(terms)[terms.obligor[rows]])
    kind, first = classes_of(
        backer, is_own_parent, *(column[rows] for column in (*columns, *([cycle.kind] if cycle else [])))
    )
    step = np.clip(np.sqrt(1 - terms.r2[np.append(rows, backer[backer >= 0])].max()) / 2, _LEAST_STEP, _RETURN_STEP)
    nodes, weights = normal_nodes(1 + int(2 * _REACH / step) if cycle else 1, _REACH)
    factors, shocks, found = terms.factors, shock_nodes(dof, fewer=True), np.empty(len(first))
    cells = len(first) * (len(nodes) + len(factors.names))
    for part in np.array_split(np.arange(len(first)), min(1 + cells // _CELLS_AT_ONCE, len(first))):
        every, parties = groups.parties(terms, rows[first[part]], backer[first[part]])
        patterns, scale = factors.patterns[terms.pattern[every.ravel()]], np.sqrt(terms.r2[every])
        directions = (patterns @ factors.space.root.T).reshape(*every.shape, -1)
        offsets, shared = (patterns @ factors.space.offset).reshape(every.shape), directions @ directions.swapaxes(1, 2)
        covariance = shared * scale[:, :, None] * scale[:, None, :] + (1 - scale**2)[:, :, None] * np.eye(4)
        mean = (scale * offsets)[:, None]
        lgd: Floats | float = 1.0
        if cycle:  # the borrower is the third party, after the two parents
            deviation = np.sqrt(shared[:, 2, 2:3])
            slopes = scale * shared[:, 2] / np.maximum(deviation, 1e-12)
            mean, covariance = mean + slopes[:, None] * nodes[:, None], covariance - slopes[..., None] * slopes[:, None]
            lgd = cycle.means(cycle.kind[every[:, 2]], offsets[:, 2:3] + deviation * nodes)
        found[part] = (lgd * default_chance(parties, mean, covariance, shocks)) @ weights
    return found[kind]
