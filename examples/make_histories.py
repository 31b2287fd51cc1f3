"""Write the example histories beside this file. They are drawn from the model of the example loans."""

import json
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

HERE = Path(__file__).parent
MODEL = json.loads((HERE / "loans.model.json").read_text())
OBLIGORS = {"AAA": 60, "AA": 300, "A": 1000, "BBB": 2100, "BB": 1600, "B": 700, "CCC": 120}
R2 = 0.12


def default_counts(random: np.random.Generator) -> list[str]:
    lines = ["period,rating,obligors,defaults"]
    for year in range(2001, 2026):
        factor = random.standard_normal()
        for rating, size in OBLIGORS.items():
            obligors = random.poisson(size)
            pd = ndtr((ndtri(MODEL["pd_by_rating"][rating]) - np.sqrt(R2) * factor) / np.sqrt(1 - R2))
            lines.append(f"{year},{rating},{obligors},{random.binomial(obligors, pd)}")
    return lines


def factor_returns(random: np.random.Generator) -> list[str]:
    """Ten years by month. The last index starts two years late, and a few other cells are empty."""
    names, correlation = MODEL["factors"]["names"], MODEL["factors"]["correlation"]
    returns = 0.005 + 0.05 * random.multivariate_normal(np.zeros(len(names)), correlation, 120, method="cholesky")
    returns[:24, -1] = returns[random.random(returns.shape) < 0.01] = np.nan
    month_ends = (np.datetime64("2016-02") + np.arange(120)).astype("datetime64[D]") - 1
    rows = (
        [str(day), *(f"{r:.4f}".replace("nan", "") for r in row)] for day, row in zip(month_ends, returns, strict=True)
    )
    return [",".join(row) for row in (["date", *names], *rows)]


if __name__ == "__main__":
    for seed, history in enumerate((default_counts, factor_returns)):
        (HERE / f"{history.__name__}.csv").write_text("\n".join(history(np.random.default_rng(seed))) + "\n")
