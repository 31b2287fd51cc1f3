"""Hold a change to the digits that the code gave before it, for every model and scheme.

    python benchmarks/digits.py record FILE      before the change, or with another version's interpreter
    python benchmarks/digits.py compare FILE     after it

Counts are fixed, so that a change to an interval cannot move the stopping rule. Use one machine for both steps.
The script uses only the public interface, so any release can run it.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import tailcap

_SHIFTS = ["plain", "mixture", "mean_shift", "twisting", "two_step"]
_COPULA_METHODS = [*_SHIFTS, "line", "rotational", "eigen_scaling"]
_SECTORS = {
    "factor_columns": {"sector": 1},
    "factors": {"names": ["A", "B", "C"], "correlation": [[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]]},
}
_MIGRATION = {
    "type": "migration",
    "ratings": ["A", "B"],
    "transitions": [[0.93, 0.068, 0.002], [0.08, 0.89, 0.03]],
    "spreads": {"A": 0.005, "B": 0.03},
    "rates": {"factor": "C", "kappa": 0.4, "theta": 0.06, "sigma": 0.01, "r0": 0.06},
}
_POISSON = {"type": "creditrisk_plus", "factor_columns": {"sector": 0.8}, "variances": {"A": 1, "B": 0.5, "C": 2}}
_INTERVALS = {"std_error", "low", "high", "var_std_error", "es_std_error"}


def _loans(size: int, *, ties: bool) -> dict[str, Any]:
    random, row = np.random.default_rng(0), np.arange(size)
    columns = {
        "ead": np.where(row == 0, 300, random.lognormal(1, 1, size).round(2)),
        "pd": np.where(row == 0, 3e-4, random.choice([0.002, 0.01, 0.04], size)),
        "lgd": np.full(size, 0.45),
        "lgd_sd": 0.2 * (row % 5 == 1),
        "count": np.where(row % 50 == 7, 40, 1),
        "r2": random.choice([0.15, 0.3], size),
        "sector": random.choice(["A", "B", "C"], size),
        "rating": random.choice(["A", "B"], size),
        "maturity": random.integers(2, 9, size),
        "coupon": np.full(size, 0.05),
    }
    return columns | ({"guarantor": np.where(row % 40 == 9, "3", "")} if ties else {})


def _cases() -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    models = {
        "gaussian": (_SECTORS, _COPULA_METHODS),
        "student_t": (_SECTORS | {"type": "student_t", "dof": 6}, _COPULA_METHODS),
        "migration": (_SECTORS | _MIGRATION, [*_SHIFTS, "delta_gamma", "three_step"]),
        "creditrisk_plus": (_POISSON, ["plain", "two_step", "analytic"]),
    }
    extras = {
        "changes": {"shocks": [{"where": {"sector": "A"}, "pd_factor": 1.2}]},
        "shortfall_risk": [
            {"loss": "polynomial", "gamma": 2, "level": 0.01, "unit": 10},
            {"loss": "exponential", "beta": 0.01, "level": 0.01, "unit": 10},
        ],
    }
    for name, (model, methods) in models.items():
        ties = name in ("gaussian", "student_t")
        for method in methods:
            yield f"{name} {method}", _loans(200, ties=ties), {"model": model, "method": method, **extras}
        large = {"model": model, "method": "two_step" if name == "creditrisk_plus" else "mixture"}
        yield f"{name}, a large book", _loans(3000, ties=ties), large


def _values(document: Any) -> Any:
    if isinstance(document, dict):
        return {key: _values(value) for key, value in document.items() if key not in _INTERVALS}
    return [_values(value) for value in document] if isinstance(document, list) else document


def digits() -> dict[str, Any]:
    found = {}
    for name, columns, asked in _cases():
        request = {"seed": 1, "scenarios": 4096, "confidence": [0.99, 0.999], "thresholds": [200], **asked}
        outcome = tailcap.calculate(
            tailcap.portfolio_from_table(columns), tailcap.Request(contributions=True, **request)
        )
        figures = outcome.result.model_dump(exclude={"run", "warnings"})
        parts = outcome.contributions.table("sector").select(["key", "unexpected_loss", "var", "es"]).to_pylist()
        found[name] = _values({**figures, "curve": outcome.distribution.model_dump(), "contributions": parts})
    return found


def differences(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """A field that only `new` has is no difference."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(value, new.get(key), f"{place}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}/{number}")
    elif old != new:
        yield f"{place}: was {old}, is {new}"


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("record", "compare"):
        sys.exit(__doc__)
    path, now = Path(sys.argv[2]), digits()
    if sys.argv[1] == "record":
        path.write_text(json.dumps(now))
    else:
        moved = list(differences(json.loads(path.read_text()), json.loads(json.dumps(now))))
        print(*moved[:40], f"{len(now)} runs, {len(moved)} figures moved", sep="\n")
        sys.exit(bool(moved))
