"""Random books that have exact laws. `random_book(index)` is the same book every time.

The families take turns. Within each, a book has ten names to a few thousand, on one factor, on two, or in several
sectors tied by one. Exposures are lattice losses over assorted LGDs in an arbitrary unit, so they look like any others.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from reference.book import Book, Columns, ids, names
from reference.exact import LatticeBook

LEVELS = (0.99, 0.995, 0.999, 0.9997, 0.9999)
_RATING_PDS = np.array([0.0003, 0.001, 0.003, 0.01, 0.03, 0.1])
# Up to this many names, each has its own size and perhaps its own PD. Larger books draw both from short lists, since
# an exact law costs a convolution for each distinct name.
_MOST_DISTINCT = 200


@dataclass(frozen=True)
class RandomBook:
    """`after` is the book as `changes` leave it, if a what-if is asked."""

    index: int
    family: str
    confidence: float
    subject: LatticeBook
    changes: dict[str, Any] | None = None
    after: LatticeBook | None = None

    @property
    def request(self) -> dict[str, Any]:
        model = self.subject.book.model
        return {"model": model, "confidence": [self.confidence], "seed": self.index, "changes": self.changes}


def _log_uniform(random: Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def _loans(random: Generator, fewest: int, most: int, points: int = 12_000, spread: float = 0.7) -> Columns:
    """Loans whose `loss` in default is in whole units, and sums to about `points` at most."""
    count = int(_log_uniform(random, fewest, most))
    sector_count = int(random.choice([1, 2, int(random.integers(3, 9))], p=[0.35, 0.25, 0.4]))
    sector = random.choice(sector_count, count, p=random.dirichlet(np.full(sector_count, 4.0)))
    size = random.lognormal(0, spread, count)
    pd = random.choice(_RATING_PDS, count, p=random.dirichlet([1, 2, 3, 3, 2, 0.5]))
    r2 = random.uniform(0.04, 0.45, sector_count)[sector]
    if count > _MOST_DISTINCT:
        size = 1.6 ** np.round(np.log(size) / np.log(1.6))
    elif random.random() < 0.5:
        pd, r2 = pd * random.lognormal(0, 0.3, count), r2 * random.uniform(0.7, 1.3, count)
    loss = np.ceil(size * min(points / size.sum(), _log_uniform(random, 3, 300)))
    lgd = random.choice([0.25, 0.45, 0.6, 1.0], count)
    if count > _MOST_DISTINCT:
        lgd = np.full(count, lgd[0])
    return names(count, id=ids(count), loss=loss, pd=pd, lgd=lgd, r2=r2, sector=ids(sector_count, "S")[sector])


def _granular(random: Generator) -> Columns:
    return _loans(random, 200, 4000, spread=0.5)


def _lumpy(random: Generator) -> Columns:
    loans = _loans(random, 10, 2000, points=8000, spread=1.2)
    large = int(random.integers(1, 6))
    loans["loss"][:large] = np.ceil(loans["loss"].sum() * _log_uniform(random, 0.01, 0.15, large))
    return loans


def _sovereign(random: Generator) -> Columns:
    """One name as large as much of the rest together, with a PD on either side of the tail's chance."""
    loans = _loans(random, 10, 1500, points=5000)
    loans["loss"][0] = np.ceil(loans["loss"].sum() * _log_uniform(random, 0.2, 3))
    loans["pd"][0], loans["r2"][0] = _log_uniform(random, 1e-6, 5e-4), random.uniform(0.05, 0.6)
    return loans


def _hedged(random: Generator) -> Columns:
    """A whole sector sold short, or names here and there."""
    loans = _loans(random, 10, 2000)
    short = loans["sector"] == loans["sector"][0]
    if short.mean() > 0.7 or random.random() < 0.5:
        short = random.random(len(short)) < random.uniform(0.1, 0.5)
    short[-3:] = False
    return loans | {"loss": np.where(short, -1, 1) * loans["loss"]}


def _beta_lgd(random: Generator) -> Columns:
    """From bell-shaped to U-shaped laws. The first lattice has some thousands of points across the book."""
    loans = _loans(random, 10, 1000, spread=random.uniform(0.5, 1.3))
    lgd = np.minimum(loans["lgd"], 0.8)
    loans["pd"][:3] = 0.02  # so that VaR is clear of the atom at no loss
    loss = loans["loss"] * 8000 / loans["loss"].sum()
    return loans | {"loss": loss, "lgd": lgd, "lgd_sd": random.uniform(0.2, 0.7) * np.sqrt(lgd * (1 - lgd))}


def _student_t(random: Generator) -> Columns:
    """On a short lattice, since the shock is one more integral."""
    return _loans(random, 10, 600, points=400)


def _guaranteed(random: Generator) -> Columns:
    """A few guarantors in each sector, with loans of their own or none, back a part of its loans."""
    loans = _loans(random, 10, 400, points=4000)
    loans["loss"] *= 2  # a guarantor's LGD of a half leaves these on the lattice
    loans["guarantor"], share = np.full(len(loans["id"]), "", loans["id"].dtype), random.uniform(0.3, 1)
    for sector in np.unique(loans["sector"]):
        members = np.flatnonzero(loans["sector"] == sector)
        guarantors, others = np.split(members, [int(_log_uniform(random, 1, 1 + len(members) / 2))])
        backed = others[random.random(len(others)) < share]
        loans["guarantor"][backed] = loans["id"][random.choice(guarantors, len(backed))]
        loans["pd"][backed] *= 3
        loans["lgd"][guarantors] = 0.5
        loans["loss"][guarantors] *= random.random(len(guarantors)) < 0.5
    return loans


def _very_safe(random: Generator) -> Columns:
    """VaR is often 0, or one default."""
    loans = _loans(random, 10, 3000)
    return loans | {"pd": loans["pd"] * _log_uniform(random, 1e-4, 1e-2)}


def _pools(random: Generator) -> Columns:
    """Pools of up to some hundred small names, beside single names."""
    loans = _loans(random, 10, 60, points=3000)
    pooled = random.random(len(loans["id"])) < random.uniform(0.3, 1)
    count = np.where(pooled, _log_uniform(random, 2, 500, len(pooled)), 1).astype(int)
    return loans | {"count": count, "loss": count * np.ceil(loans["loss"] / count)}


def _several_loans(random: Generator) -> Columns:
    """One to four loans to an obligor, in no order, of which a few are hedges."""
    obligors = _loans(random, 10, 400, points=4000)
    count = len(obligors["id"])
    owner = random.permutation(np.repeat(np.arange(count), random.integers(1, 5, count)))
    loans = {name: column[owner] for name, column in obligors.items()}
    loss = np.ceil(loans["loss"] * random.choice([1, 0.5, -0.5], len(owner), p=[0.5, 0.45, 0.05]))
    lgd = random.choice([0.25, 0.45, 0.6], len(owner))
    return loans | {"id": ids(len(owner), "L"), "obligor": loans["id"], "loss": loss, "lgd": lgd}


def _what_if(random: Generator) -> Columns:
    return _loans(random, 10, 1500, points=6000, spread=1.0)


def _migration(random: Generator) -> Columns:
    """Two-year zero bonds in hundreds of units of face, so that prices in whole percent are on the lattice."""
    loans = _loans(random, 10, 200, points=150)
    count = len(loans["id"])
    face = 100 * loans["loss"] * np.where(random.random(count) < random.choice([0, 0.2]), -1, 1)
    rating, lgd = random.choice(list("ABCD"), count), random.choice([0.4, 0.55, 0.7], count)
    kept = {name: loans[name] for name in ("id", "r2", "sector")}
    return names(count, **kept, loss=face * lgd, lgd=lgd, rating=rating, maturity=2.0)


def _migration_model(random: Generator) -> dict[str, Any]:
    moves = np.array([[0, 70, 8, 1, 0.3], [30, 0, 55, 8, 2], [3, 60, 0, 70, 12], [1, 6, 80, 0, 60]]) / 1000
    moves *= random.uniform(0.5, 1.5, moves.shape)
    moves[range(4), range(4)] = 1 - moves.sum(axis=1)
    prices = (98 - np.cumsum(random.integers(1, [3, 4, 7, 14]))) / 100
    curves = {rating: [1 / price - 1] for rating, price in zip("ABCD", prices.tolist(), strict=True)}
    return {"type": "migration", "ratings": list("ABCD"), "transitions": moves.tolist(), "curves": curves}


FAMILIES: dict[str, Callable[[Generator], Columns]] = {
    family.__name__.lstrip("_"): family
    for family in (
        _granular, _lumpy, _sovereign, _hedged, _beta_lgd, _student_t,
        _guaranteed, _very_safe, _pools, _several_loans, _what_if, _migration,
    )
}  # fmt: skip


def _tied(random: Generator, columns: Columns, model: dict[str, Any], unit: float) -> LatticeBook:
    """Tie the sectors by one factor, and say so in either of the ways that a user might."""
    sectors, sector = np.unique(columns["sector"], return_inverse=True)
    if len(sectors) == 1:
        return LatticeBook(Book(columns, model), unit)
    ties = random.uniform(0.3, 0.92, len(sectors)) * (random.random() > 0.1)
    if random.random() < 0.15:
        ties[-1] *= -1
    if len(sectors) == 2:
        ties[0] = 1
    if random.random() < 0.5:
        correlation = np.outer(ties, ties)
        np.fill_diagonal(correlation, 1)
        factors = {"names": sectors.tolist(), "correlation": correlation.tolist()}
        model = model | {"factor_columns": {"sector": 1}, "factors": factors}
    else:
        own = {f"w_{name}": np.sqrt(1 - ties[j] ** 2) * (sector == j) for j, name in enumerate(sectors) if ties[j] < 1}
        columns = columns | {"w_economy": ties[sector]} | own
    return LatticeBook(Book(columns, model), unit, dict(zip(sectors.tolist(), ties.tolist(), strict=True)))


def _changed(random: Generator, book: Book) -> tuple[dict[str, Any], Columns]:
    """A what-if, and the columns that it leaves: a new loan, the largest one sold, or a shock to a sector."""
    columns, first = book.columns, book.rows()[0]
    hit, where = columns["sector"] == first["sector"], {"sector": first["sector"]}
    match random.integers(4):
        case 0:
            loan = first | {"id": "new", "ead": first["ead"] * int(random.integers(1, 6)), "pd": 0.02}
            return {"add": [loan]}, {name: np.append(column, loan[name]) for name, column in columns.items()}
        case 1:
            sold = np.argmax(columns["ead"] * columns["lgd"])
            return {"remove": [str(columns["id"][sold])]}, {name: np.delete(c, sold) for name, c in columns.items()}
        case 2:
            factor = random.uniform(1.1, 3)
            shocked = np.where(hit, factor, 1) * columns["pd"]
            return {"shocks": [{"where": where, "pd_factor": factor}]}, columns | {"pd": shocked}
        case _:
            doubled = np.where(hit, 2, 1) * columns["ead"]
            return {"shocks": [{"where": where, "ead_factor": 2}]}, columns | {"ead": doubled}


def family_of(index: int) -> str:
    return list(FAMILIES)[index % len(FAMILIES)]


def random_book(index: int) -> RandomBook:
    random, family = np.random.default_rng([index, *b"random book"]), family_of(index)
    confidence, unit = float(random.choice(LEVELS)), float(_log_uniform(random, 0.01, 1e6))
    columns = FAMILIES[family](random)
    columns["ead"] = unit * columns.pop("loss") / columns["lgd"]
    model: dict[str, Any] = {"type": "gaussian"}
    if family == "student_t":
        model = {"type": "student_t", "dof": float(_log_uniform(random, 3, 30))}
    elif family == "migration":
        model = _migration_model(random)
    subject = _tied(random, columns, model, unit)
    if family != "what_if":
        return RandomBook(index, family, confidence, subject)
    changes, after = _changed(random, subject.book)
    return RandomBook(
        index, family, confidence, subject, changes, replace(subject, book=Book(after, subject.book.model))
    )
