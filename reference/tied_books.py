"""Small copula books with parents and with LGDs that follow the cycle, by quadrature and convolution on a lattice.

Every state of the parents and guarantors is listed. Thresholds and laws given default are solved on the nodes
themselves, from the definitions. This shares no code with the library.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import betainc, ndtr, ndtri

from reference.lattice import Floats
from reference.law import LatticeLaw

Row = dict[str, Any]
_REACH = 6.4
_W = np.linspace(-7, 10, 341)


@dataclass(frozen=True)
class TiedLaw:
    law: LatticeLaw
    parts: Floats  # [position, cell]: E[the position's loss; the book's loss is that cell]

    def es_parts(self, confidence: float) -> Floats:
        k, mass = self.law.place(confidence), self.law.mass
        at_var = (1 - confidence - mass[k + 1 :].sum()) / mass[k]
        return np.asarray((self.parts[:, k + 1 :].sum(axis=1) + at_var * self.parts[:, k]) / (1 - confidence))


def _rule(count: int) -> tuple[Floats, Floats]:
    nodes = np.linspace(-_REACH, _REACH, count) if count > 1 else np.zeros(1)
    return nodes, stats.norm.pdf(nodes) / stats.norm.pdf(nodes).sum()


class _Defaults:
    """Arrays are [shock, point of the factors A and B]. Parents come before their children."""

    def __init__(self, rows: list[Row], model: Row, nodes: int) -> None:
        dof, (z, weight) = model.get("dof"), _rule(nodes)
        y, shock_weight = _rule(25 if dof else 1)
        self.a, self.b = np.repeat(z, nodes), np.tile(z, nodes)
        self.weight = np.outer(shock_weight, np.outer(weight, weight))
        self._shock = (np.sqrt(stats.chi2.ppf(ndtr(y), dof) / dof) if dof else np.ones(1))[:, None]
        self.pds: dict[str, tuple[Floats, Floats]] = {}  # if the parent stands, and if it falls
        for row in sorted(rows, key=lambda row: bool(row.get("parent"))):
            own = self._pd(row, stats.t.ppf(row["pd"], dof) if dof else ndtri(row["pd"]))
            self.pds[row["obligor"]] = own, own
            if row.get("parent"):
                fall, asked = self.pds[row["parent"]][0], model["contagion"]["probability"]
                both = min(row.get(asked, asked) * (self.weight * fall).sum(), row["pd"])
                self.pds[row["obligor"]] = self._solved(row, 1 - fall, row["pd"] - both), self._solved(row, fall, both)

    def own_return(self, row: Row) -> Floats:
        a, b = row.get("w_A", 0), row.get("w_B", 0)
        return np.asarray((a * self.a + b * self.b) / np.hypot(a, b))

    def _pd(self, row: Row, threshold: float) -> Floats:
        drift = np.sqrt(row["r2"]) * self.own_return(row)
        return np.asarray(ndtr((threshold * self._shock - drift) / np.sqrt(1 - row["r2"])))

    def _solved(self, row: Row, given: Floats, chance: float) -> Floats:
        if not 0 < chance < (self.weight * given).sum() * (1 - 1e-12):
            return np.full(given.shape, float(chance > 0))
        return self._pd(row, brentq(lambda d: (self.weight * given * self._pd(row, d)).sum() - chance, -200, 200))

    def given_factors(self, row: Row) -> Floats:
        stands, falls = self.pds[row["obligor"]]
        return stands + (falls - stands) * self.pds[row["parent"]][0] if row.get("parent") else stands


def _lgd_masses(row: Row, model: Row, defaults: _Defaults, step: float, cells: int) -> Floats:
    """[point, cell]: the chance of an LGD of cell · step. A fixed one is split between its two neighbours."""
    kind, mean, own_return = model.get("lgd", {}).get("type"), np.full(1, row["lgd"]), defaults.own_return(row)
    if kind == "frye_jacobs":
        c = np.maximum(defaults.given_factors(row)[0], 1e-300)
        k = (ndtri(row["pd"]) - ndtri(row["pd"] * row["lgd"])) / np.sqrt(1 - row["r2"])
        mean = np.clip(ndtr(ndtri(c) - k) / c, 1e-9, 1 - 1e-9)
    if not row.get("lgd_sd"):
        return np.asarray(np.maximum(1 - np.abs(mean[:, None] / step - np.arange(cells)), 0))
    size, edges = row["lgd"] * (1 - row["lgd"]) / row["lgd_sd"] ** 2 - 1, (np.arange(int(1 / step + 0.5)) + 0.5) * step
    below = betainc(size * mean[:, None], size * (1 - mean[:, None]), np.minimum(edges, 1))
    if kind == "factor":
        pull, own = np.sqrt(model["lgd"]["r2"]), np.sqrt(1 - model["lgd"]["r2"])
        in_default = (defaults.weight * defaults.given_factors(row)).sum(axis=0)
        law_of_w = ndtr((_W[:, None] + pull * own_return) / own) @ in_default / in_default.sum()
        w = np.interp(ndtri(below[0]), ndtri(np.clip(law_of_w, 1e-300, 1 - 1e-15)), _W)
        below = ndtr((w + pull * own_return[:, None]) / own)
    return np.asarray(np.pad(np.diff(below, prepend=0, append=1), ((0, 0), (0, cells - len(edges) - 1))))


def tied_law(
    rows: list[Row], model: Row, unit: float, cells: int, nodes: int = 25, held: float | None = None
) -> TiedLaw:
    """Rows as uploaded, with weights on independent factors A and B. `held` picks the node of A nearest to it."""
    rows = [{"obligor": row["id"], "count": 1} | row for row in rows]
    defaults, leaders = _Defaults(rows, model, nodes), {row["obligor"]: row for row in rows}
    weight = defaults.weight
    if held is not None:
        weight = weight * np.isclose(defaults.a, held)
        weight /= weight.sum()
    psi, moments = [], []
    for row in rows:
        exposure = row["ead"] / row["count"] * row.get("guarantor_lgd", 1)
        masses = _lgd_masses(row, model, defaults, unit / abs(exposure), cells) if exposure else np.eye(1, cells)
        own, moment = np.fft.rfft(masses), np.fft.rfft(masses * unit * np.arange(cells))
        psi.append(own if exposure >= 0 else own.conj())
        moments.append(moment if exposure >= 0 else -moment.conj())
    hubs = sorted({row[tie] for row in rows for tie in ("parent", "guarantor") if row.get(tie)})
    sums = np.zeros((1 + len(rows), cells // 2 + 1), complex)
    for shock, state in itertools.product(range(len(weight)), itertools.product((0, 1), repeat=len(hubs))):
        fallen, phi, shares = dict(zip(hubs, state, strict=True)), weight[shock, :, None], {}
        for name, leader in leaders.items():
            p = defaults.pds[name][fallen.get(leader.get("parent", ""), 0)][shock, :, None]
            if name in fallen:
                phi, p = phi * (p if fallen[name] else 1 - p), np.full((1, 1), float(fallen[name]))
            lost = [i for i, row in enumerate(rows) if row["obligor"] == name and fallen.get(row.get("guarantor"), 1)]
            factor = 1 - p + p * _product([psi[i] for i in lost])
            phi = phi * factor ** leader["count"]
            for i in lost:
                others = _product([psi[j] for j in lost if j != i])
                shares[i] = leader["count"] * p * moments[i] * others / (factor + 1e-100)
        sums[0] += phi.sum(axis=0)
        for i, share in shares.items():
            sums[1 + i] += (phi * share).sum(axis=0)
    gains = int(np.ceil(-sum(min(row["ead"], 0) for row in rows) / unit))
    found = np.roll(np.fft.irfft(sums), gains, axis=1)
    is_smooth = "lgd" in model or any(row.get("lgd_sd") for row in rows)
    return TiedLaw(LatticeLaw(unit, -gains, found[0], continuous=is_smooth), found[1:])


def _product(factors: list[Any]) -> Any:
    return factors[0] * _product(factors[1:]) if len(factors) > 1 else factors[0] if factors else 1
