"""Small books, and what it means for an estimate to agree with a known figure."""

import numpy as np

import tailcap
from tailcap.portfolio import portfolio_from_records

# Grundke's Vasicek parameters, with a transition matrix and spreads that reproduce his Table 1.
GRUNDKE = {
    "type": "migration",
    "ratings": ["Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa"],
    "transitions": [
        [0.918, 0.0737, 0.0081, 0, 0.0002, 0, 0, 0],
        [0.0121, 0.9073, 0.0767, 0.0028, 0.0008, 0.0001, 0, 0.0002],
        [0.0005, 0.0249, 0.9196, 0.0484, 0.0051, 0.0012, 0.0001, 0.0001],
        [0.0005, 0.0026, 0.0545, 0.8854, 0.0472, 0.0072, 0.0009, 0.0016],
        [0.0002, 0.0004, 0.0051, 0.0557, 0.8542, 0.0671, 0.0045, 0.0128],
        [0.0001, 0.0002, 0.0014, 0.0041, 0.0669, 0.8338, 0.0257, 0.0679],
        [0, 0, 0, 0.0062, 0.0159, 0.0412, 0.6804, 0.2563],
    ],
    "spreads": {"Aaa": 0.00356, "Aa": 0.0041, "A": 0.00582, "Baa": 0.0086, "Ba": 0.01896, "B": 0.03312, "Caa": 0.132},
    "rates": {"factor": "rate", "kappa": 0.4, "theta": 0.06, "sigma": 0.01, "lambda": 0.5, "r0": 0.06},
}


def book(rows):
    return portfolio_from_records(rows) if isinstance(rows, list) else tailcap.portfolio_from_table(rows)


def outcome(rows, *, fit=None, threads=None, **request):
    return tailcap.calculate(
        book(rows), tailcap.Request.model_validate({"seed": 1, **request}), fit=fit, threads=threads
    )


def result(rows, **request):
    return outcome(rows, **request).result


def codes(answer):
    return {notice.code for notice in answer.warnings}


def parts(answer, by="position", confidence=None):
    return {row["key"]: row for row in answer.contributions.table(by, confidence).to_pylist()}


def agrees(estimate, truth, slack=0.0):
    """Whether the truth lies within twice the 95% interval, which is about four standard errors."""
    slack += 1e-6 * abs(truth)
    return 2 * estimate.low - estimate.value - slack <= truth <= 2 * estimate.high - estimate.value + slack


def assert_matches(answer, law):
    assert agrees(answer.expected_loss, law.mean, 1e-9 * law.deviation)
    assert agrees(answer.unexpected_loss, law.deviation, 1e-9 * abs(law.mean)), (answer.unexpected_loss, law.deviation)
    for level in answer.levels:
        assert agrees(level.var, law.var(level.confidence)), (level, law.var(level.confidence))
        assert agrees(level.es, law.es(level.confidence)), (level, law.es(level.confidence))


def names(count, **columns):
    return {name: np.broadcast_to(value, count).copy() for name, value in columns.items()}


def homogeneous():
    """El Harrak's book of section 4.2."""
    return names(1000, ead=1.0, pd=0.01, lgd=1.0, r2=0.09)


def lumpy():
    """El Harrak's book of section 5.1."""
    return names(100, ead=np.repeat([1.0, 4, 9, 16, 25], 20), pd=0.01, lgd=1.0, r2=0.09)


def ten_names(pd):
    """Dunkel and Weber's book of sections 3.4 and 4.3."""
    return names(10, ead=np.arange(1.0, 11), pd=pd, lgd=1.0, w_F1=0.1, w_F2=0.1, w_F3=0.1)


def grundke_bonds(rating, correlation, **columns):
    loadings = {"w_credit": np.sqrt(correlation - 0.05**2), "w_rate": -0.05}
    return names(500, ead=1.0, rating=rating, lgd=0.462, maturity=3.0, **loadings | columns)


def grundke_calls(rating, correlation):
    return grundke_bonds(rating, correlation, instrument="bond_call", expiry=2.0, strike=0.93449751)


def sectors(count, seed=0):
    """A granular book on four independent sectors and a common factor."""
    random = np.random.default_rng(seed)
    sector = random.integers(4, size=count)
    weights = {f"w_S{j}": 0.6 * (sector == j) for j in range(4)}
    ead, pd = random.lognormal(10, 1, count), random.choice([0.001, 0.005, 0.02, 0.06], count)
    return names(count, ead=ead, pd=pd, lgd=0.45, r2=0.2, w_all=1.0, sector=np.array(list("ABCD"))[sector], **weights)
