"""Books and steps that the tests of `transform` share."""

import numpy as np

from reference.book import ids, names
from tests.risk.helpers import agrees, result


def many_factors(count, **columns):
    """Six sectors that point different ways in four factors, which leaves no room for quadrature."""
    random = np.random.default_rng(0)
    sector = random.integers(6, size=count)
    weights = random.normal(0.5, 0.5, (6, 4))[sector]
    loans = {"id": ids(count), "ead": random.lognormal(10, 1, count), "lgd": 0.45, "r2": 0.25}
    loans |= {"pd": random.choice([0.001, 0.005, 0.02, 0.06], count), "sector": np.array(list("ABCDEF"))[sector]}
    return names(count, **loans | {f"w_F{j}": weights[:, j] for j in range(4)} | columns)


def on_lattice(count=36, /, sectors="A", **columns):
    row = np.arange(count)
    loans = {"id": ids(count), "ead": 2.0 + 2 * (row % 7), "lgd": 0.5, "r2": 0.25}
    loans |= {"pd": np.resize([0.002, 0.01, 0.03, 0.01, 0.05], count), "sector": np.resize(list(sectors), count)}
    return names(count, **loans | columns)


def loan(name, ead, pd):
    return {"id": name, "ead": ead, "pd": pd, "lgd": 1, "r2": 0.2}


OFF_LATTICE = [loan(str(ead), ead, 0.02) for ead in (1, 2**0.5, np.e, np.pi)]


def transformed(rows, **request):
    return result(rows, method="transform", **request)


def assert_agree(ours, theirs):
    for level, other in zip(ours.levels, theirs.levels, strict=True):
        for got, known in ((level.var, other.var), (level.es, other.es)):
            assert agrees(got, known.value, known.high - known.low), (level.confidence, got, known)
