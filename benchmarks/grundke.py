"""Grundke's tables. Each cell is our figure, with his in brackets, from a run aimed at that cell's level alone."""

import statistics
from collections.abc import Callable, Iterator

import numpy as np

import tailcap
from benchmarks.books import Book
from benchmarks.draws import Draws
from benchmarks.markdown import number, table
from reference.papers import GRUNDKE, grundke_bonds, grundke_calls

LEVELS = (0.9998, 0.999, 0.99, 0.95)
BOOKS = [(rating, correlation) for rating in ("Aa", "Baa", "B") for correlation in (0.1, 0.4)]
_SCENARIOS, _SEEDS = 40_000, 40

# A row for each of BOOKS, and a column for each of LEVELS.
_VAR = [
    [17.59, 15.41, 11.68, 8.34], [17.92, 15.84, 11.78, 8.37], [19.67, 17.04, 12.87, 9.29],
    [50.25, 32.51, 15.57, 9.84], [70.33, 60.27, 44.64, 32.66], [151.10, 133.51, 93.51, 55.97],
]  # fmt: skip
_VAR_ERROR = [
    [0.0249, 0.0265, 0.0294, 0.0335], [0.7034, 1.0172, 0.0659, 0.0370], [0.0599, 0.0439, 0.0334, 0.0361],
    [0.2415, 0.1796, 0.2794, 0.0757], [0.1115, 0.1084, 0.1065, 0.1030], [0.1584, 0.2416, 0.3318, 0.3315],
]  # fmt: skip
_TWO_STEP = [
    [41.5, 16.9, 6.2, 3.1], [4.3, 0.5, 2.8, 2.9], [21.3, 11.5, 6.0, 3.1],
    [44.4, 16.4, 1.5, 1.9], [44.1, 17.5, 6.9, 3.3], [41.3, 16.6, 6.1, 3.3],
]  # fmt: skip
_CREDIT_UNSHIFTED = [
    [39.5, 16.9, 6.4, 3.0], [1.5, 0.4, 1.2, 2.6], [4.3, 3.3, 3.5, 2.6],
    [0.9, 1.1, 1.1, 1.1], [0.9, 1.2, 1.1, 1.2], [1.6, 0.9, 1.0, 1.0],
]  # fmt: skip
_RATE_UNSHIFTED = [
    [1.0, 0.9, 1.0, 1.0], [4.5, 0.9, 1.0, 1.0], [1.5, 0.8, 0.9, 1.1],
    [34.8, 12.4, 1.0, 0.6], [21.0, 9.2, 3.8, 2.4], [30.6, 14.0, 5.6, 3.0],
]  # fmt: skip
_SHORTFALL = [
    [217.2, 53.6, 11.4, 5.5], [1.1, 0.3, 0.8, 2.1], [62.9, 18.5, 9.3, 5.1],
    [100.3, 38.2, 4.6, 4.1], [207.5, 44.2, 11.2, 5.3], [276.7, 49.6, 10.5, 5.1],
]  # fmt: skip
_THREE_STEP = [
    [36.6, 17.0, 6.2, 3.2], [3.2, 2.3, 3.6, 2.4], [13.1, 9.0, 5.7, 3.1],
    [1.5, 0.9, 0.8, 2.4], [2.6, 1.3, 1.4, 1.6], [1.8, 1.0, 0.7, 1.0],
]  # fmt: skip
_DELTA_GAMMA = [
    [1.0, 1.1, 3.3, 4.9], [1.1, 1.2, 3.3, 4.5], [1.1, 1.2, 3.0, 4.7],
    [1.1, 1.3, 3.2, 5.1], [1.1, 1.2, 3.3, 4.3], [1.1, 1.2, 3.1, 4.8],
]  # fmt: skip
# For Aa, Baa and B at a correlation of 10%.
_ROBUSTNESS = {
    ("sigma", 0): [[47.2, 16.4, 7.2, 2.7], [48.9, 17.6, 6.4, 3.4], [40.3, 17.3, 6.5, 3.4]],
    ("sigma", 0.005): [[37.3, 15.9, 5.6, 3.1], [41.6, 14.3, 5.6, 3.1], [40.3, 17.2, 6.6, 3.3]],
    ("sigma", 0.02): [[40.0, 16.9, 6.1, 3.0], [35.1, 14.9, 5.8, 3.1], [42.3, 16.5, 5.9, 2.9]],
    ("rate loading", -0.25): [[41.1, 16.5, 6.0, 3.2], [40.9, 17.6, 5.8, 3.0], [43.2, 16.7, 5.7, 3.0]],
    ("rate loading", 0.25): [[40.9, 15.2, 6.6, 3.3], [35.4, 16.6, 6.1, 3.4], [42.9, 17.3, 6.7, 3.2]],
    ("bonds", 50): [[40.2, 18.3, 6.5, 2.9], [35.2, 13.4, 6.2, 3.2], [38.4, 17.2, 7.2, 3.3]],
}
_MIXED_BOOK = [39.8, 15.9, 5.6, 2.9]
_HEADER = ["book", *(f"{level:.2%}" for level in LEVELS)]

Cell = Callable[[Book, float], float]


def _book(columns: dict[str, np.ndarray], model: dict[str, object] = GRUNDKE) -> Book:
    return Book(tailcap.portfolio_from_table(columns), model)


def _row(name: str, book: Book, cell: Cell, his: list[float], digits: Callable[[float], str] = number) -> list[str]:
    return [name, *(f"{digits(cell(book, level))} ({figure:g})" for level, figure in zip(LEVELS, his, strict=True))]


def _table(
    title: str, cell: Cell, his: list[list[float]], columns: Callable = grundke_bonds, digits: Callable = number
) -> None:
    cases = zip(BOOKS, his, strict=True)
    table(title, _HEADER, (_row(f"{r}, {c:.0%}", _book(columns(r, c)), cell, row, digits) for (r, c), row in cases))


def _ratio(method: str, of: Callable[[Draws, float], float] = Draws.var_ratio) -> Cell:
    return lambda book, level: of(Draws.of(book, _SCENARIOS, method=method, confidence=[level]), level)


def _ratio_without(factor: str) -> Cell:
    def cell(book: Book, level: float) -> float:
        mu = book.run(method="two_step", confidence=[level], scenarios=64).fit.parameters["mu"][0] | {factor: 0}
        return Draws.of(book, _SCENARIOS, method={"name": "two_step", "mu": mu}, confidence=[level]).var_ratio(level)

    return cell


def _scatter_of_auto(book: Book, level: float) -> float:
    request = {"confidence": [level], "scenarios": 9984}  # the whole blocks within his 10,000
    fit = book.run(**request).fit
    return statistics.stdev(
        book.run(fit=fit, seed=seed, **request).result.levels[0].var.value for seed in range(_SEEDS)
    )


def _variations() -> Iterator[list[str]]:
    for (change, value), published in _ROBUSTNESS.items():
        for rating, his in zip(("Aa", "Baa", "B"), published, strict=True):
            loadings = {"w_rate": value, "w_credit": np.sqrt(0.1 - value**2)} if change == "rate loading" else {}
            columns = {
                name: column[: value if change == "bonds" else None]
                for name, column in grundke_bonds(rating, 0.1, **loadings).items()
            }
            model = GRUNDKE | {"rates": GRUNDKE["rates"] | {"sigma": value}} if change == "sigma" else GRUNDKE
            yield _row(f"{rating}, {change} {value}", _book(columns, model), _ratio("two_step"), his)
    counts = [15, 25, 65, 155, 165, 55, 20]
    mixed = {"rating": np.repeat(GRUNDKE["ratings"], counts), "ead": np.repeat([1.0, 1, 5, 10, 10, 5, 1], counts)}
    yield _row("mixed ratings", _book(grundke_bonds("Aa", 0.1) | mixed), _ratio("two_step"), _MIXED_BOOK)


def main() -> None:
    def var(book: Book, level: float) -> float:
        return book.run(confidence=[level], precision=0.001).result.levels[0].var.value

    _table("Grundke's Table 1: VaR under `auto`", var, _VAR, digits="{:.2f}".format)
    title = f"Grundke's Table 1: standard error of VaR at 10,000 scenarios, `auto` over {_SEEDS} seeds"
    _table(title, _scatter_of_auto, _VAR_ERROR, digits="{:.4f}".format)
    _table("Grundke's Table 1: standard-error ratios of `two_step`", _ratio("two_step"), _TWO_STEP)
    _table("Grundke's Table 2: the same with the credit factor unshifted", _ratio_without("credit"), _CREDIT_UNSHIFTED)
    _table("Grundke's Table 2: the same with the rate factor unshifted", _ratio_without("rate"), _RATE_UNSHIFTED)
    _table("Grundke's Table 3: ratios for expected shortfall", _ratio("two_step", Draws.es_ratio), _SHORTFALL)
    table("Grundke's Table 4: ratios of `two_step` on variations of the 10% books", _HEADER, _variations())
    _table("Grundke's Table 5: ratios of `three_step`", _ratio("three_step"), _THREE_STEP)
    _table("Grundke's Table 8: ratios of `delta_gamma` on calls", _ratio("delta_gamma"), _DELTA_GAMMA, grundke_calls)
