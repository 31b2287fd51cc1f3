"""The small books and the models of the papers, which have nothing random in them."""

from typing import Any

import numpy as np

from reference.book import Columns, ids, names

# Grundke's Vasicek parameters, with a transition matrix and spreads that reproduce his Table 1.
GRUNDKE: dict[str, Any] = {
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

# The worked example of the CreditMetrics Technical Document (J.P. Morgan, 1997). Only A and BBB bonds are held.
_RATINGS = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
_FORWARD_PERCENT = [
    [3.60, 4.17, 4.73, 5.12], [3.65, 4.22, 4.78, 5.17], [3.72, 4.32, 4.93, 5.32], [4.10, 4.67, 5.25, 5.63],
    [5.55, 6.02, 6.78, 7.27], [6.05, 7.02, 8.03, 8.52], [15.05, 15.02, 14.03, 13.52],
]  # fmt: skip
_TRANSITIONS = np.eye(7, 8)
_TRANSITIONS[2] = np.array([0.09, 2.27, 91.05, 5.52, 0.74, 0.26, 0.01, 0.06]) / 100
_TRANSITIONS[3] = np.array([0.02, 0.33, 5.95, 86.93, 5.30, 1.17, 0.12, 0.18]) / 100
CREDITMETRICS: dict[str, Any] = {
    "type": "migration",
    "ratings": _RATINGS,
    "transitions": _TRANSITIONS.tolist(),
    "curves": dict(zip(_RATINGS, (np.array(_FORWARD_PERCENT) / 100).tolist(), strict=True)),
}
BBB_BOND = {"id": "bbb", "ead": 100, "rating": "BBB", "maturity": 5, "coupon": 0.06, "lgd": 0.4887, "r2": 0.3}
A_BOND = BBB_BOND | {"id": "a", "rating": "A", "maturity": 3, "coupon": 0.05}


def homogeneous() -> Columns:
    """El Harrak's book of section 4.2."""
    return names(1000, ead=1.0, pd=0.01, lgd=1.0, r2=0.09)


def lumpy() -> Columns:
    """El Harrak's book of section 5.1."""
    return names(100, ead=np.repeat([1.0, 4, 9, 16, 25], 20), pd=0.01, lgd=1.0, r2=0.09)


def guaranteed() -> Columns:
    """After El Harrak's section 6.1: a thousand loans, each with a guarantor of its own."""
    pairs = {"ead": [1.0, 0], "pd": [0.05, 0.02], "lgd": [1, 0.5], "r2": [0.2, 0.3]}
    columns = {name: np.repeat(pair, 1000) for name, pair in pairs.items()}
    guarantors = ids(1000, "G")
    return {"id": np.append(ids(1000), guarantors), **columns, "guarantor": np.append(guarantors, [""] * 1000)}


def ten_names(pd: float) -> Columns:
    """Dunkel and Weber's book of sections 3.4 and 4.3."""
    return names(10, ead=np.arange(1.0, 11), pd=pd, lgd=1.0, w_F1=0.1, w_F2=0.1, w_F3=0.1)


def grundke_bonds(rating: str, correlation: float, **columns: Any) -> Columns:
    loadings = {"w_credit": np.sqrt(correlation - 0.05**2), "w_rate": -0.05}
    return names(500, ead=1.0, rating=rating, lgd=0.462, maturity=3.0, **loadings | columns)


def grundke_calls(rating: str, correlation: float) -> Columns:
    return grundke_bonds(rating, correlation, instrument="bond_call", expiry=2.0, strike=0.93449751)
