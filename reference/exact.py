"""VaR and ES of books whose sectors are tied by one factor, by quadrature and FFT, with bounds on their errors.

Sector s has the factor Xₛ = tₛ Z + √(1 − tₛ²) Yₛ, where tₛ is its tie. Given Xₛ and the t shock its obligors are
independent, so its law is a convolution. Integrating over Yₛ gives its law given Z. Given Z the sectors are
independent, so they are convolved in turn, and Z and the shock are integrated last.

Every integral is a trapezoid rule over a normal variable, whose error falls faster than any power of the step. So the
difference from the rule on every other node, which is that rule's error, bounds ours with much to spare.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from reference.book import Book
from reference.lattice import Floats, Masses, mixture, total
from reference.law import LatticeLaw
from reference.obligors import Obligor, obligors_by_sector

# Steps are halved until each source of error is within these shares of ES and of the tail's chance.
ES_TOLERANCE, TAIL_TOLERANCE = 5e-6, 3e-4
_REACH = 7.5  # a normal variable lies beyond it with a chance of 6e-14
_MOST_REFINEMENTS = 5
_NODES_AT_ONCE = 1024  # enough to hide the cost of a call, few enough to keep arrays small
_ROUNDING = 1e-9  # of a figure, from sums in another order and from inputs that are on the lattice only to the last bit

Sectors = dict[str, Counter[Obligor]]


@dataclass(frozen=True)
class LatticeBook:
    """A book whose fixed losses are multiples of `unit`. If its LGDs are Beta, all are, and `unit` is a first try.

    `ties` has each sector's correlation with the common factor, which the book's own weights or model must imply.
    """

    book: Book
    unit: float
    ties: dict[str, float] = field(default_factory=dict)


class Bounded(NamedTuple):
    """The truth lies within `error` of `value`."""

    value: float
    error: float

    def less(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value - other.value, self.error + other.error)


@dataclass(frozen=True)
class ExactLaw:
    """A law, and by source of error the same law at twice that step."""

    law: LatticeLaw
    coarser: dict[str, LatticeLaw]

    def es_error(self, source: str, confidence: float) -> float:
        law = self.law
        error = abs(law.es(confidence) - self.coarser[source].es(confidence))
        if source == "unit":
            # The two lattices may agree by chance, so what VaR's own cell can do to ES is added.
            error += law.unit * abs(law.mass[law.place(confidence)]) / (4 * (1 - confidence))
        return error

    def tail_error(self, source: str, confidence: float) -> float:
        """Of P(L > x) near VaR. The error oscillates in x, so the largest over a stretch of the tail is taken."""
        law, tail = self.law, 1 - confidence
        if source == "unit":
            return 0.0
        near = slice(max(law.place(1 - 1.25 * tail) - 1, 0), law.place(1 - 0.8 * tail) + 2)
        return float(np.abs(np.cumsum((law.mass - self.coarser[source].mass)[::-1])[::-1][near]).max())

    def var(self, confidence: float) -> Bounded:
        law, value = self.law, self.law.var(confidence)
        slack = law.missing + sum(self.tail_error(source, confidence) for source in self.coarser)
        error = max(law.var(confidence + slack) - value, value - law.var(confidence - slack))
        if "unit" in self.coarser:
            # Likewise for the density's slope across VaR's cell, which interpolation takes to be 0.
            before, at, after = np.pad(law.mass, 1)[law.place(confidence) :][:3]
            error += abs(value - self.coarser["unit"].var(confidence)) + law.unit * abs((after - before) / at) / 4
        return Bounded(value, float(error) + _ROUNDING * max(abs(value), law.unit))

    def es(self, confidence: float) -> Bounded:
        law, value = self.law, self.law.es(confidence)
        # What is missing lies about as far out as the law's own ends; twice its span covers that.
        error = law.missing * 2 * float(np.ptp(law.loss)) / (1 - confidence)
        error += sum(self.es_error(source, confidence) for source in self.coarser)
        return Bounded(value, float(error) + _ROUNDING * abs(value))

    def too_coarse(self, source: str, confidence: float) -> bool:
        return bool(
            self.es_error(source, confidence) > ES_TOLERANCE * abs(self.law.es(confidence))
            or self.tail_error(source, confidence) > TAIL_TOLERANCE * (1 - confidence)
        )


def _normal_rule(step: float) -> tuple[Floats, Floats]:
    half = 2 * int(np.ceil(_REACH / step / 2))
    nodes = step * np.arange(-half, half + 1, dtype=np.float64)
    return nodes, step * np.exp(-(nodes**2) / 2) / np.sqrt(2 * np.pi)


def _given_shocks(
    sectors: list[tuple[float, Masses]], step: float, every: int, shock_weight: Floats
) -> tuple[int, Floats]:
    """The start and the masses [shock, k] of the book's law, on one in `every` of the factor's nodes."""
    nodes, weight = (array[::every] for array in _normal_rule(step))
    weight, parts = every * weight, []
    for tie, sector in sectors:
        mass = sector.mass.reshape(len(shock_weight), -1, len(sector))[:, ::every]
        if abs(tie) == 1:
            mass = mass[:, :: int(tie)]
        else:
            kernel = np.exp(-((nodes - tie * nodes[:, None]) ** 2) / (2 * (1 - tie**2)))
            mass = kernel / kernel.sum(axis=1, keepdims=True) @ mass
        parts.append(Masses(sector.start, mass.reshape(-1, len(sector))))
    book = total(parts, np.outer(shock_weight, weight).ravel())
    return book.start, weight @ book.mass.reshape(len(shock_weight), len(nodes), -1)


def _integrate(subject: LatticeBook, sectors: Sectors, steps: dict[str, float], continuous: bool) -> ExactLaw:
    nodes, weight = _normal_rule(steps["factor"])
    shocks, shock_weight = np.ones(1), np.ones(1)
    if dof := subject.book.model.get("dof"):
        scores, shock_weight = _normal_rule(steps["shock"])
        shocks = np.sqrt(chdtri(dof, ndtr(scores)) / dof)
    every_other = shock_weight * 2 * (np.arange(len(shocks)) % 2 == 0)
    pieces, at_once = [], max(_NODES_AT_ONCE // len(nodes), 1)
    for some in (slice(first, first + at_once) for first in range(0, len(shocks), at_once)):
        factor, shock = np.tile(nodes, len(shocks[some])), np.repeat(shocks[some], len(nodes))
        both = np.outer(shock_weight[some], weight).ravel()
        laws = []
        for name, obligors in sectors.items():
            parts = (o.given(factor, shock, steps["unit"]).times(count).trimmed(both) for o, count in obligors.items())
            laws.append((subject.ties.get(name, 1.0), total(parts, both)))
        start, fine = _given_shocks(laws, steps["factor"], 1, shock_weight[some])
        pieces += [(0, start, shock_weight[some] @ fine), (2, start, every_other[some] @ fine)]
        start, coarse = _given_shocks(laws, steps["factor"], 2, shock_weight[some])
        pieces.append((1, start, shock_weight[some] @ coarse))
    rules = mixture((np.eye(3)[rule] for rule, _, _ in pieces), [Masses(s, mass[None]) for _, s, mass in pieces])
    law, by_factor, by_shock = (LatticeLaw(steps["unit"], rules.start, mass, continuous) for mass in rules.mass)
    return ExactLaw(law, {"factor": by_factor} | ({"shock": by_shock} if dof else {}))


def _first_factor_step(sectors: Sectors) -> float:
    """A sector's loss given its factor blurs the factor by about 1 / √(names · r2). Only speed depends on this."""
    sharpest = max(sum(o.r2 / (1 - o.r2) * count for o, count in sector.items()) for sector in sectors.values())
    return float(min(0.2, 1.5 / np.sqrt(1 + sharpest)))


def exact_law(subject: LatticeBook, *confidences: float, fineness: float = 1) -> ExactLaw:
    """The law, refined until it is good at these levels. `fineness` divides the first steps, to test the bounds."""
    sectors = obligors_by_sector(subject.book)
    continuous = bool(np.any(subject.book.columns.get("lgd_sd", 0)))
    if continuous and not np.all(subject.book.columns["lgd_sd"]):
        raise ValueError("a book with both fixed and Beta LGDs has atoms that the lattice would blur")
    unit = subject.unit / fineness if continuous else subject.unit
    steps = {"factor": _first_factor_step(sectors) / fineness, "shock": 0.25 / fineness, "unit": unit}
    for _ in range(_MOST_REFINEMENTS):
        exact = _integrate(subject, sectors, steps, continuous)
        if continuous:
            exact.coarser["unit"] = _integrate(subject, sectors, steps | {"unit": 2 * steps["unit"]}, True).law
        coarse = {source for source in exact.coarser if any(exact.too_coarse(source, c) for c in confidences)}
        if not coarse:
            break
        steps |= {source: steps[source] / 2 for source in coarse}
    return exact
