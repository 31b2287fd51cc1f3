"""Designs of large books, drawn from a random generator.

Reference figures describe particular draws, so the order of the draws here is part of each design.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from reference.book import Book, Columns, names
from reference.lattice import Floats
from reference.papers import GRUNDKE

_RATINGS = np.array(["AAA", "AA", "A", "BBB", "BB", "B", "CCC"])
_RATING_PDS = np.array([0.0001, 0.0003, 0.0007, 0.002, 0.01, 0.045, 0.18])
_RATING_SHARES = [0.02, 0.08, 0.20, 0.32, 0.24, 0.11, 0.03]


def _labels(prefix: str, count: int) -> Any:
    return np.array([f"{prefix}{j + 1:02}" for j in range(count)])


def _weights(weights: Floats) -> Columns:
    return {f"w_F{j + 1}": column for j, column in enumerate(weights.T)}


def _correlation(random: Generator, size: int, low: float, high: float) -> Floats:
    """A common factor that explains from `low` to `high` of each variance, and a weak second one."""
    common, second = np.sqrt(random.uniform(low, high, size)), random.uniform(-0.3, 0.3, size)
    matrix: Floats = np.round(np.outer(common, common) + np.outer(second, second), 4)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _model(factor_columns: dict[str, int], labels: Any, correlation: Floats) -> dict[str, Any]:
    factors = {"names": labels.tolist(), "correlation": correlation.tolist()}
    return {"type": "gaussian", "factor_columns": factor_columns, "factors": factors}


def _rated_loans(random: Generator, size: int, sector_count: int) -> Columns:
    sector, rating = random.integers(0, sector_count, size), random.choice(7, size, p=_RATING_SHARES)
    return {
        "ead": random.lognormal(13, 1.2, size).round(),
        "rating": _RATINGS[rating],
        "pd": _RATING_PDS[rating],
        "lgd": random.uniform(0.2, 0.7, size).round(2),
        "r2": random.uniform(0.12, 0.3, sector_count).round(4)[sector],
        "sector": _labels("S", sector_count)[sector],
    }


def sectors(random: Generator, size: int = 10_000) -> Book:
    """Seven ratings by twenty correlated sectors: a book that other engines can run too."""
    columns = _rated_loans(random, size, 20)
    return Book(columns, _model({"sector": 1}, _labels("S", 20), _correlation(random, 20, 0.4, 0.8)))


def long_short(random: Generator) -> Book:
    """The same design, with five sectors sold short at three times the size."""
    book = sectors(random, 2000)
    short = np.isin(book.columns["sector"], _labels("S", 5))
    return Book(book.columns | {"ead": np.where(short, -3, 1) * book.columns["ead"]}, book.model)


def independent_sectors(random: Generator) -> Book:
    """As many factors as a book may have, with nothing in common."""
    return Book(_rated_loans(random, 10_000, 500), {"type": "gaussian", "factor_columns": {"sector": 1}})


def bank(random: Generator, size: int) -> Book:
    """After El Harrak's section 6.2: ten regions, thirteen sectors, a PD for each name, and a few names in default."""
    regions, industries = _labels("R", 10), _labels("S", 13)
    correlation = np.zeros((23, 23))
    correlation[:10, :10] = _correlation(random, 10, 0.4, 0.8)
    correlation[10:, 10:] = _correlation(random, 13, 0.3, 0.7)
    pd = random.lognormal(np.log(0.004), 1.4, size).clip(0.0001, 0.35)
    pd[random.random(size) < 0.002] = 1
    columns = {
        "ead": random.lognormal(12, 1.5, size).round(),
        "pd": pd,
        "lgd": random.uniform(0.1, 0.8, size).round(2),
        "r2": np.full(size, 0.4624),
        "region": random.choice(regions, size, p=random.dirichlet(np.full(10, 3))),
        "sector": random.choice(industries, size),
    }
    return Book(columns, _model({"region": 2, "sector": 1}, np.append(regions, industries), correlation))


def concentrated(random: Generator, size: int = 10_000) -> Book:
    """The bank's design with a corporate book's shape: a few names of 1 to 3% each, and a Beta LGD."""
    book, share = bank(random, size), random.pareto(1.1, size) + 1
    ead = np.round(1e5 * np.minimum(share, 0.03 * share.sum()))
    return Book(book.columns | {"ead": ead, "lgd_sd": np.full(size, 0.2)}, book.model)


def fifty_factors(random: Generator, size: int = 10_000) -> Book:
    """Morokoff's section 4: every name has loadings of its own, and a Beta LGD."""
    weights = np.zeros((size, 50))
    weights[:, 0] = random.uniform(0.21, 0.31, size)
    weights[:, 1:5] = random.uniform(0.11, 0.21, (size, 4))
    first, second = random.integers(5, 50, (2, size))
    following = np.where(first == 49, 5, first + 1)
    for minor in (first, np.where(second == first, following, second)):
        weights[np.arange(size), minor] = random.uniform(0, 0.1, size)
    r2 = random.uniform(0.1, 0.4, size)
    return Book(names(size, ead=1.0, pd=0.01 * (r2**-0.5 - 1), lgd=0.5, lgd_sd=0.25, r2=r2, **_weights(weights)))


def clusters(random: Generator, size: int = 2000) -> Book:
    """After Klöppel, Reda and Schachermayer: pools in six groups that point different ways in eight factors."""
    centres = random.normal(size=(6, 8))
    centres[1] = -centres[0]
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    group = random.integers(0, 6, size)
    columns = {
        "ead": random.lognormal(15, 0.8, size).round(),
        "count": random.integers(5, 200, size),
        "pd": random.lognormal(np.log(0.008), 0.8, size).clip(0.0003, 0.2),
        "lgd": np.full(size, 0.45),
        "r2": random.uniform(0.2, 0.45, size),
        "group": np.array([f"g{g + 1}" for g in group]),
    }
    return Book(columns | _weights(centres[group] + random.normal(scale=0.1, size=(size, 8))))


def coupon_bonds(random: Generator, size: int = 5000) -> Book:
    """No two alike in coupon and maturity, under Grundke's ratings, spreads and Vasicek rates."""
    columns = {
        "ead": random.lognormal(14, 1, size).round(),
        "rating": random.choice(GRUNDKE["ratings"], size, p=_RATING_SHARES),
        "lgd": random.uniform(0.3, 0.7, size).round(2),
        "maturity": random.uniform(1.5, 15, size).round(4),
        "coupon": random.uniform(0.03, 0.1, size).round(5),
        "w_credit": random.uniform(0.3, 0.6, size).round(3),
        "w_rate": np.full(size, -0.05),
    }
    return Book(columns, GRUNDKE)
