"""The benchmark books: read from a folder if it has them, and otherwise drawn here to the same designs.

A folder holds NAME.csv and NAME.model.json, and perhaps references.json with exact or simulated figures.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import tailcap
from tailcap.engine import Outcome
from tailcap.portfolio import Portfolio
from tests.risk import helpers

Design = tuple[dict[str, Any], dict[str, Any]]

_RATING_PDS = np.array([0.0001, 0.0003, 0.0007, 0.002, 0.01, 0.045, 0.18])
_RATING_SHARES = [0.02, 0.08, 0.20, 0.32, 0.24, 0.11, 0.03]


@dataclass(frozen=True)
class Book:
    portfolio: Portfolio
    model: dict[str, Any]
    reference: dict[str, Any] = field(default_factory=dict)

    def run(self, *, fit: Any = None, threads: int | None = None, **request: Any) -> Outcome:
        asked = tailcap.Request.model_validate({"model": self.model, "seed": 1, **request})
        return tailcap.calculate(self.portfolio, asked, fit=fit, threads=threads)


def _correlation(random: np.random.Generator, size: int) -> np.ndarray:
    common = np.sqrt(random.uniform(0.4, 0.8, size))
    return np.outer(common, common) + np.diag(1 - common**2)


def sectors(random: np.random.Generator, size: int = 10_000, short: int = 0) -> Design:
    """Seven ratings by twenty correlated sectors, of which the first `short` are sold short at three times the size."""
    sector, names = random.integers(20, size=size), np.array([f"S{j}" for j in range(20)])
    columns = {
        "ead": random.lognormal(13, 1.2, size).round() * np.where(sector < short, -3, 1),
        "pd": random.choice(_RATING_PDS, size, p=_RATING_SHARES),
        "lgd": random.uniform(0.2, 0.7, size).round(2),
        "r2": random.uniform(0.12, 0.3, 20)[sector],
        "sector": names[sector],
    }
    factors = {"names": names.tolist(), "correlation": _correlation(random, 20).tolist()}
    return columns, {"factor_columns": {"sector": 1}, "factors": factors}


def bank(random: np.random.Generator, size: int) -> Design:
    """El Harrak's section 6.2: ten regions and thirteen sectors, and a PD for each name."""
    names = np.array([f"F{j}" for j in range(23)])
    correlation = np.zeros((23, 23))
    correlation[:10, :10], correlation[10:, 10:] = _correlation(random, 10), _correlation(random, 13)
    columns = {
        "ead": random.lognormal(12, 1.5, size).round(),
        "pd": random.lognormal(np.log(0.004), 1.4, size).clip(0.0001, 0.35),
        "lgd": random.uniform(0.1, 0.8, size).round(2),
        "r2": np.full(size, 0.68**2),
        "region": names[random.integers(10, size=size)],
        "sector": names[random.integers(10, 23, size)],
    }
    factors = {"names": names.tolist(), "correlation": correlation.tolist()}
    return columns, {"factor_columns": {"region": 2, "sector": 1}, "factors": factors}


def morokoff(random: np.random.Generator, size: int = 10_000) -> Design:
    """His section 4: fifty factors, loadings of each name's own, and a Beta LGD."""
    weights = np.hstack(
        [random.uniform(0.21, 0.31, (size, 1)), random.uniform(0.11, 0.21, (size, 4)), np.zeros((size, 45))]
    )
    minor = 5 + random.random((size, 45)).argsort(axis=1)[:, :2]
    np.put_along_axis(weights, minor, random.uniform(0, 0.1, (size, 2)), axis=1)
    r2 = random.uniform(0.1, 0.4, size)
    loadings = {f"w_F{j}": column for j, column in enumerate(weights.T)}
    return helpers.names(size, ead=1.0, pd=0.01 * (r2**-0.5 - 1), lgd=0.5, lgd_sd=0.25, r2=r2, **loadings), {}


def clusters(random: np.random.Generator, size: int = 2000) -> Design:
    """After Klöppel, Reda and Schachermayer: pools in six groups that point different ways in eight factors."""
    centres = random.normal(size=(5, 8))
    centres = np.vstack([centres, -centres[0]])
    weights = (centres / np.linalg.norm(centres, axis=1, keepdims=True))[random.integers(6, size=size)]
    columns = {
        "ead": random.lognormal(15, 0.8, size).round(),
        "count": random.integers(5, 200, size),
        "pd": random.lognormal(np.log(0.008), 0.8, size).clip(0.0003, 0.2),
        "lgd": np.full(size, 0.45),
        "r2": random.uniform(0.2, 0.45, size),
    }
    return columns | {f"w_F{j}": w + random.normal(0, 0.1, size) for j, w in enumerate(weights.T)}, {}


def guaranteed(random: np.random.Generator) -> Design:
    """El Harrak's section 6.1: a thousand loans, each with a guarantor of its own."""
    pairs = {"ead": [1, 0], "pd": [0.05, 0.02], "lgd": [1, 0.5], "r2": [0.2, 0.3]}
    guarantors = [str(1001 + i) for i in range(1000)] + [""] * 1000
    return {name: np.repeat(pair, 1000) for name, pair in pairs.items()} | {"guarantor": guarantors}, {}


def _fixed(columns: dict[str, Any], model: dict[str, Any]) -> Callable[[np.random.Generator], Design]:
    return lambda random: (columns, model)


DESIGNS: dict[str, Callable[[np.random.Generator], Design]] = {
    "homogeneous": _fixed(helpers.homogeneous(), {}),
    "lumpy": _fixed(helpers.lumpy(), {}),
    "guaranteed": guaranteed,
    "student_t": _fixed(helpers.lumpy(), {"type": "student_t", "dof": 5}),
    "ten_names": _fixed(helpers.ten_names(0.05), {}),
    "ten_poisson": _fixed(
        helpers.ten_names(0.1), {"type": "creditrisk_plus", "variances": {"F1": 1, "F2": 1, "F3": 1}}
    ),
    "sectors": sectors,
    "bank_10k": partial(bank, size=10_000),
    "fifty_factors": morokoff,
    "clusters": clusters,
    "long_short": partial(sectors, size=2000, short=5),
    **{
        f"bonds_{rating.lower()}_{percent}": _fixed(helpers.grundke_bonds(rating, percent / 100), helpers.GRUNDKE)
        for rating in ("Aa", "Baa", "B")
        for percent in (10, 40)
    },
    "options_aa_10": _fixed(helpers.grundke_calls("Aa", 0.1), helpers.GRUNDKE),
    "bank_100k": partial(bank, size=100_000),
    "bank_1m": partial(bank, size=1_000_000),
}
LARGE = ("bank_100k", "bank_1m")
USUAL = tuple(name for name in DESIGNS if name not in LARGE)


def drawn(design: Callable[[np.random.Generator], Design]) -> Book:
    columns, model = design(np.random.default_rng(0))
    return Book(tailcap.portfolio_from_table(columns), model)


@dataclass(frozen=True)
class Shelf:
    folders: tuple[Path, ...] = ()

    def file(self, name: str) -> Path | None:
        return next((path for folder in self.folders if (path := folder / f"{name}.csv").exists()), None)

    def references(self) -> dict[str, dict[str, Any]]:
        files = [folder / "references.json" for folder in self.folders]
        return {name: entry for file in files if file.exists() for name, entry in json.loads(file.read_text()).items()}

    @cache  # noqa: B019  one shelf lasts as long as the process
    def __getitem__(self, name: str) -> Book:
        if (path := self.file(name)) is None:
            return drawn(DESIGNS[name])
        reference = self.references().get(name, {})
        portfolio = tailcap.read_portfolio(path, tailcap.ReadOptions(**reference.get("upload", {})))
        return Book(portfolio, json.loads(path.with_suffix(".model.json").read_text()), reference)
