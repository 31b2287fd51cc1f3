"""The tables of the copula papers, worked out again. Grundke's are in `grundke`."""

import statistics

import numpy as np
from scipy.special import ndtri

import tailcap
from benchmarks import grundke
from benchmarks.books import Book, Shelf
from benchmarks.draws import Draws
from benchmarks.markdown import table
from reference.designs import fifty_factors
from tailcap.models.normal_laws import both_below
from tailcap.sampling.schemes.eigen_scaling import scaling_errors


def _morokoff_moments(book: Book) -> tuple[float, float]:
    """His (3) and (4), with the LGD's second moment in the term for single names."""
    portfolio = book.portfolio
    weights = portfolio.weights.toarray()
    loadings = weights / np.linalg.norm(weights, axis=1, keepdims=True) * np.sqrt(portfolio.r2)[:, None]
    first, second = np.triu_indices(len(portfolio), 1)
    threshold = ndtri(portfolio.pd)
    joint = both_below(threshold[first], threshold[second], (loadings @ loadings.T)[first, second]).mean()
    chance = portfolio.pd.mean()
    return 0.5 * chance, np.sqrt(
        0.25 * (joint - chance**2) + ((0.25 + 0.25**2) * chance - 0.25 * joint) / len(portfolio)
    )


def morokoff_tables(shelf: Shelf) -> None:
    method, small = {"name": "eigen_scaling", "sigma": 2}, Book.of(fifty_factors(np.random.default_rng(0), 1000))
    draws, (mean, deviation) = Draws.of(small, 400_000, method=method), _morokoff_moments(small)
    loss = draws.loss / 1000
    squares = (loss - mean) ** 2
    rows = [
        ["expected loss", f"{mean:.4%}", f"{draws.mean(loss):.4%}", "0.5496%", draws.error_ratio(loss) ** 2, 2.45],
        [
            "unexpected loss",
            f"{deviation:.4%}",
            f"{np.sqrt(draws.mean(squares)):.4%}",
            "0.8845%",
            draws.error_ratio(squares) ** 2,
            20.4,
        ],
    ]
    header = ["figure", "his formula on our book", "sampled", "on his book", "variance gain", "his gain"]
    table("Morokoff's Table 1: 1,000 names of his design, sigma 2", header, rows)

    draws = Draws.of(shelf["fifty_factors"], 100_000, method=method)
    published = ((0.99, "4.24 ± 0.05", 6.68), (0.999, "8.63 ± 0.07", 31.5), (0.9999, "14.0 ± 0.14", 160.0))
    rows = [
        [f"{level:.2%}", draws.var(level) / 100, var, draws.var_ratio(level) ** 2, gain]
        for level, var, gain in published
    ]
    table(
        "Morokoff's Table 2: 10,000 names, 100,000 scenarios, sigma 2",
        ["level", "VaR, %", "his", "variance gain", "his"],
        rows,
    )

    published = {1.1: 19.4, 1.5: 7.37, 2: 5.20, 3: 4.62, 4: 4.88, 5: 5.29, 6: 5.72}
    rows = [["ours", *(sum(scaling_errors(sigma, 0.001)) for sigma in published)], ["his", *published.values()]]
    table("Morokoff's Table 3: criterion (13) at 99.9%", ["sigma", *map(str, published)], rows)


def el_harrak(shelf: Shelf) -> None:
    def variance(mu: float) -> float:
        request = {
            "method": {"name": "two_step", "target": 80, "mu": {"common": mu}},
            "confidence": [0.9999],
            "scenarios": 10_000,
        }
        fit = book.run(**request).fit
        return float(
            statistics.variance(
                book.run(fit=fit, seed=seed, **request).result.levels[0].var.value for seed in range(100)
            )
        )

    book = shelf["homogeneous"]
    rows = [[mu, variance(mu), hers] for mu, hers in ((0, 20.66), (-0.98, 2.70), (-2.5, 0.61))]
    table(
        "El Harrak's section 4.2: variance of 99.99% VaR over 100 runs of 10,000 scenarios",
        ["shift", "ours", "the thesis"],
        rows,
    )

    def spread(book: Book, seed: int) -> float:
        outcome = book.run(method="mixture", seed=seed, scenarios=100_000, contributions=True)
        parts = outcome.contributions.table()["es"].to_numpy()[:20]
        return float(np.ptp(parts) / parts.mean())

    lumpy = shelf["lumpy"].portfolio
    columns = {"pd": lumpy.pd, "lgd": lumpy.lgd, "r2": lumpy.r2}
    rows = []
    for names, jitter in (("equal", 0), ("differing in the eighth digit", 1e-9)):
        book = Book(tailcap.portfolio_from_table(columns | {"ead": lumpy.ead * (1 + jitter * np.arange(100))}), {})
        spreads = [spread(book, seed) for seed in range(20)]
        rows.append([names, f"{np.median(spreads):.2%}", f"{max(spreads):.2%}", "4.17%"])
    title = "El Harrak's section 5.1: spread of ES contributions among the 20 largest names of `lumpy`"
    table(title, ["names", "median of 20 seeds", "worst", "the thesis"], rows)


def kloeppel(shelf: Shelf) -> None:
    book = shelf["clusters"]
    var = book.run().result.levels[0].var.value

    def row(method: str) -> list[object]:
        draws = Draws.of(book, 200_000, method=method)
        near = np.abs(draws.loss / var - 1) <= 0.05
        return [f"`{method}`", draws.parameters.get("c", ""), f"{near.mean():.3%}", draws.var_ratio(0.999) ** 2]

    header = ["method", "fitted c", "scenarios within 5% of VaR", "variance gain"]
    table("Klöppel, Reda and Schachermayer's scheme on `clusters` at 99.9%", header, map(row, ("plain", "rotational")))


def dunkel_and_weber(shelf: Shelf) -> None:
    def row(share: float, theirs: str) -> list[object]:
        draws = Draws.of(shelf["ten_names"], 10**6, method={"name": "twisting", "target": 55 * share})
        return [share, draws.error_ratio(np.maximum(draws.loss - 55 * share, 0) ** 2) ** -2, theirs]

    header = ["threshold over the largest loss", "ours", "theirs, from 10,000 scenarios up"]
    title = "Dunkel and Weber's Table 1: variance of `twisting` over plain sampling's, for the polynomial loss function"
    table(title, header, [row(0.3, "0.02 to 0.03"), row(0.5, "0.01")])


def main(shelf: Shelf) -> None:
    for part in (morokoff_tables, el_harrak, kloeppel, dunkel_and_weber):
        part(shelf)
    grundke.main()
