"""Write the example books and models beside this file. All names and figures are made up."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
PD_BY_RATING = {"AAA": 0.0001, "AA": 0.0003, "A": 0.0008, "BBB": 0.0025, "BB": 0.011, "B": 0.045, "CCC": 0.17}
RATING_SHARES = [0.01, 0.05, 0.17, 0.36, 0.27, 0.12, 0.02]
SECTORS = ["Energy", "Health", "Industry", "Property", "Retail", "Technology", "Transport", "Utilities"]
REGIONS = ["North", "South", "West"]
EARLIER_QUARTERS = ["2026-03-31", "2025-12-31", "2025-09-30"]  # loans.csv is the book of 2026-06-30
TRANSITIONS = [
    [0.9100, 0.0800, 0.0080, 0.0012, 0.0005, 0.0002, 0.0000, 0.0001],
    [0.0070, 0.9050, 0.0790, 0.0065, 0.0012, 0.0008, 0.0002, 0.0003],
    [0.0006, 0.0220, 0.9120, 0.0570, 0.0052, 0.0020, 0.0004, 0.0008],
    [0.0002, 0.0025, 0.0480, 0.8900, 0.0460, 0.0090, 0.0018, 0.0025],
    [0.0002, 0.0008, 0.0050, 0.0640, 0.8300, 0.0790, 0.0100, 0.0110],
    [0.0000, 0.0005, 0.0020, 0.0045, 0.0630, 0.8350, 0.0500, 0.0450],
    [0.0000, 0.0000, 0.0030, 0.0070, 0.0200, 0.1200, 0.6800, 0.1700],
]


def write(name: str, rows: list[dict[str, object]], model: dict[str, object]) -> None:
    write_rows(name, rows)
    write_model(name, model)


def write_rows(name: str, rows: list[dict[str, Any]]) -> None:
    with (HERE / f"{name}.csv").open("w", newline="") as file:
        out = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        out.writeheader()
        out.writerows(rows)


def write_model(name: str, model: dict[str, object]) -> None:
    fields = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in model.items())
    (HERE / f"{name}.model.json").write_text("{\n" + fields.replace("], [", "],\n    [") + "\n}\n")


def rating(random: np.random.Generator) -> str:
    return str(random.choice(list(PD_BY_RATING), p=RATING_SHARES))


def loans(random: np.random.Generator) -> None:
    """1,500 companies with one or two loans each, on correlated regions and sectors."""
    rows: list[dict[str, object]] = []
    for company in range(1, 1501):
        sector = int(random.integers(len(SECTORS)))
        borrower = {
            "obligor": f"C{company:04}",
            "rating": rating(random),
            "r2": [0.24, 0.14, 0.2, 0.3, 0.18, 0.22, 0.2, 0.12][sector],
            "sector": SECTORS[sector],
            "region": random.choice(REGIONS, p=[0.5, 0.3, 0.2]),
        }
        for _ in range(1 + (random.random() < 0.3)):
            loan = {"ead": int(round(random.lognormal(14, 1), -3)), "lgd": round(random.uniform(0.25, 0.6), 2)}
            rows.append({"id": f"L{len(rows) + 1:04}", **borrower, **loan, "currency": "EUR"})
    correlation = np.full((11, 11), 0.3)
    correlation[:3, :3], correlation[3:, 3:] = 0.7, 0.5
    np.fill_diagonal(correlation, 1)
    shared = {
        "pd_by_rating": PD_BY_RATING,
        "factor_columns": {"region": 1, "sector": 1},
        "factors": {"names": REGIONS + SECTORS, "correlation": correlation.tolist()},
    }
    write("loans", rows, {"type": "gaussian", **shared})
    write_model("loans_t", {"type": "student_t", "dof": 8, **shared})
    factors = REGIONS + SECTORS
    matrix = [
        {"Factor": name, **dict(zip(factors, row, strict=True))} for name, row in zip(factors, correlation, strict=True)
    ]
    write_rows("loans.correlation", matrix)
    write_rows("loans.pds", [{"Rating": name, "PD": f"{pd:.2%}"} for name, pd in PD_BY_RATING.items()])
    for back, day in enumerate(EARLIER_QUARTERS):
        rows = quarter_before(rows, random, first_repaid=2001 + 100 * back)
        write_rows(f"loans-{day}", rows)


def quarter_before(book: list[dict[str, Any]], random: np.random.Generator, first_repaid: int) -> list[dict[str, Any]]:
    """The book a quarter earlier. Since then it has grown, above all in property, which has also been downgraded."""
    scale, ratings = list(PD_BY_RATING), {}
    rows = []
    for loan in book:
        is_property = loan["sector"] == "Property"
        if random.random() < (0.12 if is_property else 0.05):  # not yet granted
            continue
        if loan["obligor"] not in ratings:
            step = random.choice([-1, 0, 1], p=[0.15, 0.83, 0.02] if is_property else [0.04, 0.92, 0.04])
            ratings[loan["obligor"]] = scale[np.clip(scale.index(loan["rating"]) + step, 0, len(scale) - 1)]
        ead = int(round(loan["ead"] * random.lognormal(0.005, 0.04), -3))
        lgd = round(loan["lgd"] + random.choice([-0.05, 0, 0.05], p=[0.08, 0.88, 0.04]), 2)
        rows.append(loan | {"rating": ratings[loan["obligor"]], "ead": ead, "lgd": lgd})
    for number, place in enumerate(random.choice(len(rows), 50, replace=False), start=first_repaid):
        rows.append(rows[place] | {"id": f"L{number}", "ead": int(round(random.lognormal(14, 1), -3))})
    return rows


def retail(random: np.random.Generator) -> None:
    """Pools of small loans, and a few larger ones, for CreditRisk+."""
    products = {"Cards": (4_000, 0.8, 0.03), "Cars": (18_000, 0.45, 0.015), "Homes": (220_000, 0.2, 0.006)}
    rows: list[dict[str, object]] = []
    for product, (size, lgd, pd) in products.items():
        for region in REGIONS:
            for band, risk in enumerate((0.3, 1, 4), start=1):
                count = int(random.integers(200, 3000))
                pool = {"count": count, "ead": count * size, "pd": round(pd * risk, 5), "lgd": lgd}
                rows.append({"id": f"{product}-{region}-{band}", **pool, "product": product, "region": region})
    variances = {"Cards": 0.3, "Cars": 0.4, "Homes": 1.2, "North": 0.5, "South": 0.7, "West": 0.6}
    model = {"type": "creditrisk_plus", "factor_columns": {"product": 0.5, "region": 0.3}, "variances": variances}
    write("retail", rows, model)


def bonds(random: np.random.Generator) -> None:
    """Coupon bonds, and calls on zero bonds with counterparty risk, under Vasicek rates."""
    rows: list[dict[str, object]] = []
    for number in range(1, 201):
        is_call = number > 180
        rows.append(
            {
                "id": f"B{number:03}",
                "instrument": "bond_call" if is_call else "bond",
                "rating": rating(random),
                "ead": int(round(random.lognormal(15, 0.6), -5)),
                "lgd": 0.55,
                "lgd_sd": 0.2,
                "maturity": 5 if is_call else round(random.uniform(0.5, 8), 1),
                "coupon": "" if is_call else round(random.uniform(0.02, 0.06), 3),
                "expiry": 2 if is_call else "",
                "strike": 0.9 if is_call else "",
                "w_credit": 0.45,
                "w_rate": -0.05,
            }
        )
    rates = {
        "type": "vasicek",
        "factor": "rate",
        "kappa": 0.3,
        "theta": 0.03,
        "sigma": 0.008,
        "lambda": 0.2,
        "r0": 0.025,
    }
    spreads = dict(zip(PD_BY_RATING, [0.003, 0.0045, 0.007, 0.012, 0.026, 0.048, 0.11], strict=True))
    model = {"type": "migration", "ratings": list(PD_BY_RATING), "transitions": TRANSITIONS}
    write("bonds", rows, {**model, "spreads": spreads, "rates": rates})


def bank(random: np.random.Generator) -> None:
    """Every IRB class in one book, with each r2 from Basel's formula for the class."""
    segments = {  # class, rows, names in a row, exposure to a name, PD, LGD
        "Large firms": ("corporate", 40, 1, 12e6, 0.006, 0.4),
        "Small firms": ("sme", 60, 1, 1.5e6, 0.02, 0.4),
        "Banks": ("financial", 8, 1, 15e6, 0.001, 0.45),
        "Governments": ("sovereign", 4, 1, 30e6, 0.0002, 0.45),
        "Homes": ("mortgage", 6, 900, 210e3, 0.006, 0.15),
        "Cards": ("revolving", 4, 9000, 2500, 0.025, 0.8),
        "Cars": ("other_retail", 4, 1500, 16e3, 0.015, 0.45),
    }
    rows: list[dict[str, object]] = []
    for segment, (basel_class, size, count, amount, pd, lgd) in segments.items():
        for _ in range(size):
            is_sme, is_retail = basel_class == "sme", count > 1
            rows.append(
                {
                    "id": f"E{len(rows) + 1:03}",
                    "segment": segment,
                    "count": count,
                    "ead": int(round(count * amount * random.lognormal(0, 0.5), -3)),
                    "pd": float(f"{pd * random.lognormal(0, 0.6):.2g}"),
                    "lgd": lgd,
                    "maturity": "" if is_retail else round(random.uniform(1, 6), 1),
                    "turnover": round(random.uniform(3, 45), 1) if is_sme else "",
                }
            )
    classes = {segment: terms[0] for segment, terms in segments.items()}
    basel = {"class_column": "segment", "classes": classes, "turnover_column": "turnover"}
    write("bank", rows, {"type": "gaussian", "r2": "basel", "basel": basel})


if __name__ == "__main__":
    for seed, example in enumerate((loans, retail, bonds, bank)):
        example(np.random.default_rng(seed))
