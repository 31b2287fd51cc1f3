"""Exact loss laws of small books, by listing every set of defaults. This shares no code with the library."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, roots_legendre

from reference.lattice import Floats

Row = dict[str, Any]


@dataclass
class Law:
    """Outcomes with their chances, and parts[outcome, position] where the positions are known."""

    parts: Floats
    chance: Floats

    @property
    def loss(self) -> Floats:
        return np.asarray(self.parts.sum(axis=1))

    @property
    def mean(self) -> float:
        return float(self.chance @ self.loss)

    @property
    def deviation(self) -> float:
        return float(np.sqrt(self.chance @ (self.loss - self.mean) ** 2))

    def above(self, x: float) -> float:
        return float(self.chance[self.loss > x + 1e-11 * abs(x)].sum())

    def var(self, confidence: float) -> float:
        order = np.argsort(-self.loss)
        passed = np.cumsum(self.chance[order])
        return float(self.loss[order][np.searchsorted(passed, (1 - confidence) * (1 + 1e-9), side="right")])

    def es(self, confidence: float) -> float:
        var = self.var(confidence)
        return var + float(self.chance @ np.maximum(self.loss - var, 0)) / (1 - confidence)

    def var_parts(self, confidence: float) -> Any:
        weight = self.chance * np.isclose(self.loss, self.var(confidence), rtol=1e-10, atol=0)
        return weight @ self.parts / weight.sum()

    def es_parts(self, confidence: float) -> Any:
        var = self.var(confidence)
        beyond = self.chance * (self.loss > var + 1e-11 * abs(var))
        return (beyond @ self.parts + (1 - confidence - beyond.sum()) * self.var_parts(confidence)) / (1 - confidence)

    def deviation_parts(self) -> Floats:
        return (self.chance * (self.loss - self.mean)) @ self.parts / self.deviation

    def polynomial_shortfall(self, gamma: float, level: float, unit: float = 1) -> Any:
        def surplus(s: float) -> Any:
            return self.chance @ (np.maximum(self.loss - s, 0) / unit) ** gamma / gamma - level

        return brentq(surplus, self.loss.min() - unit * (1 + level * gamma), self.loss.max())

    def exponential_shortfall(self, beta: float, level: float, unit: float = 1) -> Any:
        return (logsumexp(beta * self.loss / unit, b=self.chance) - np.log(level)) * unit / beta


def normal_rule(breaks: Any = (), reach: float = 9, panels: int = 36) -> tuple[Floats, Floats]:
    """Gauss-Legendre panels for a standard normal variable, split where the integrand jumps."""
    edges = np.unique(np.concatenate([np.linspace(-reach, reach, panels + 1), np.clip(breaks, -reach, reach)]))
    nodes, weights = roots_legendre(6)
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (1 + nodes)).ravel()
    return z, (half * weights).ravel() * stats.norm.pdf(z)


def conditional_pds(rows: list[Row], dof: float | None = None, held: float | None = None) -> tuple[Floats, Floats]:
    """[node, obligor] PDs and the nodes' weights, for weights w_A and perhaps w_B on independent factors."""
    pd, r2 = (np.array([row[name] for row in rows], float) for name in ("pd", "r2"))
    weights = np.array([[row.get("w_A", 1), row.get("w_B", 0)] for row in rows], float)
    loadings = weights / np.linalg.norm(weights, axis=1, keepdims=True) * np.sqrt(r2)[:, None]
    threshold = stats.t.ppf(pd, dof) if dof else stats.norm.ppf(pd)
    threshold[pd == 0] = -np.inf
    jumps = (threshold / np.where(r2 == 1, loadings[:, 0], 1))[r2 == 1]
    point = (np.zeros(1), np.ones(1))
    rules = [
        (np.array([held]), np.ones(1))
        if held is not None
        else normal_rule(jumps, *(() if dof or loadings[:, 1].any() else (15, 90))),
        normal_rule(panels=18) if loadings[:, 1].any() else point,
        normal_rule(reach=7.5, panels=15) if dof else point,
    ]
    a, b, y = (grid.ravel() for grid in np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"))
    weight = np.einsum("i,j,k->ijk", *(weights for _, weights in rules)).ravel()
    shock = np.sqrt(stats.chi2.ppf(ndtr(y), dof) / dof) if dof else np.ones(len(y))
    margin = np.outer(shock, threshold) - np.column_stack([a, b]) @ loadings.T
    return ndtr(margin / np.maximum(np.sqrt(1 - r2), 1e-150)), weight


def copula_law(rows: list[Row], dof: float | None = None, held: float | None = None) -> Law:
    """Rows as they would be uploaded, with id, pd, r2, ead, lgd and any of obligor, count and guarantor."""
    leaders = {row.get("obligor", row["id"]): row for row in rows}
    place = {name: i for i, name in enumerate(leaders)}
    counts = [row.get("count", 1) for row in leaders.values()]
    pds, weight = conditional_pds(list(leaders.values()), dof, held)
    chances = weight[:, None]
    for i, count in enumerate(counts[:-1]):
        own = stats.binom.pmf(np.arange(count + 1), count, np.where(pds[:, [i]] < 1e-200, 0, pds[:, [i]]))
        chances = (chances[:, :, None] * own[:, None]).reshape(len(weight), -1)
    last = stats.binom.pmf(np.arange(counts[-1] + 1), counts[-1], np.where(pds[:, [-1]] < 1e-200, 0, pds[:, [-1]]))
    chance = (chances.T @ last).ravel()
    defaults = np.array(list(itertools.product(*(range(count + 1) for count in counts))))
    parts = []
    for row in rows:
        lost = defaults[:, place[row.get("obligor", row["id"])]] * row["ead"] * row["lgd"] / row.get("count", 1)
        if row.get("guarantor"):
            lost = lost * defaults[:, place[row["guarantor"]]] * leaders[row["guarantor"]]["lgd"]
        parts.append(lost)
    return Law(np.column_stack(parts)[chance > 0], chance[chance > 0])


def homogeneous_law(names: int, pd: float, r2: float, extra: Row | None = None) -> Law:
    """Equal names that lose 1 each on one factor, and perhaps one more name, given as a row."""
    rows = [{"id": "pool", "count": names, "ead": names, "lgd": 1, "pd": pd, "r2": r2}]
    return copula_law(rows + ([extra] if extra else []))


def random_book(random: np.random.Generator) -> list[Row]:
    """Mixed signs, sizes over six orders of magnitude, PDs and r2 from 0 to 1, pools, shared obligors, guarantors."""
    two_factors, rows = random.random() < 0.3, []
    for i in range(int(random.integers(1, 7 if two_factors else 10))):
        pd = random.choice([0, 1, random.random(), 10 ** random.uniform(-7, -0.5)], p=[0.05, 0.05, 0.1, 0.8])
        r2 = random.choice([0, 0.8 if two_factors else 1, random.uniform(0, 0.8)], p=[0.15, 0.1, 0.75])
        row = {"id": f"P{i}", "pd": float(pd), "r2": float(r2), "w_A": float(random.choice([1, -1], p=[0.75, 0.25]))}
        row |= {"w_B": float(random.normal())} if two_factors else {}
        row |= {"count": int(random.integers(2, 5))} if i == 2 and random.random() < 0.3 else {}
        rows.append(row | {"obligor": row["id"], "lgd": float(random.choice([1, round(random.uniform(0.1, 1), 2)]))})
    rows += [row | {"id": f"{row['id']}b"} for row in rows if random.random() < 0.1]
    spread = random.choice([1, 3, 6])
    for row in rows:
        row["ead"] = float(random.choice([1, -1], p=[0.8, 0.2]) * 10 ** random.uniform(0, spread))
        other = rows[int(random.integers(len(rows)))]
        if random.random() < 0.25 and other["obligor"] != row["obligor"] and "count" not in other:
            row["guarantor"] = other["obligor"]
    return rows
