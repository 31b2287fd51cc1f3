"""Write the examples of groups, of downturn LGDs and of own values beside this file. All figures are made up."""

import numpy as np
from make_examples import PD_BY_RATING, SECTORS, TRANSITIONS, write, write_model

RATINGS = list(PD_BY_RATING)
SPREADS = [0.003, 0.004, 0.007, 0.015, 0.035, 0.06, 0.14]


def groups(random: np.random.Generator) -> None:
    """Forty groups of firms, and five banks under a state that we do not lend to."""

    def row(name: str, group: str, rating: int, ead: float, sector: str, pull: float | None) -> dict[str, object]:
        lgd = round(random.uniform(0.3, 0.6), 2)
        figures = {"rating": RATINGS[rating], "sector": sector, "ead": round(ead, -3), "lgd": lgd, "lgd_sd": 0.2}
        return {"id": name, "group": group, **figures, "contagion": pull}

    rows = [row("State", "State", 2, 0, "Finance", None)]
    rows += [row(f"Bank{n}", "State", 3, random.uniform(4e6, 9e6), "Finance", 0.9) for n in range(1, 6)]
    for number in range(1, 41):
        head, rating, sector = f"G{number:02}", int(random.integers(2, 5)), str(random.choice(SECTORS))
        rows.append(row(head, head, rating, random.lognormal(14.5, 0.7), sector, None))
        for child in "abcd"[: random.integers(1, 5)]:
            worse, pull = rating + int(random.integers(2)), float(random.choice([0.5, 0.8]))
            rows.append(row(head + child, head, worse, random.lognormal(13.8, 0.7), sector, pull))
    common: dict[str, object] = {"type": "gaussian", "pd_by_rating": PD_BY_RATING, "r2": 0.2}
    write("groups", rows, common | {"contagion": {"parent_column": "group", "probability": "contagion"}})
    write_model("frye_jacobs", common | {"lgd": {"type": "frye_jacobs"}})
    write_model("factor_lgd", common | {"lgd": {"type": "factor", "r2": 0.3}})


def own_values(random: np.random.Generator) -> None:
    """Amortising loans at a margin that was fair in today's rating, as a bank's own pricing might value them."""
    rows = []
    for number in range(1, 81):
        rating, ead, life = int(random.integers(1, 6)), round(random.lognormal(14, 0.8), -3), random.uniform(1, 3)
        values = {
            f"value_{name}": round(ead * np.exp((SPREADS[rating] - spread) * life))
            for name, spread in zip(RATINGS, SPREADS, strict=True)
        }
        rows.append({"id": f"V{number:02}", "rating": RATINGS[rating], "ead": ead, "lgd": 0.45, **values})
    model = {"type": "migration", "ratings": RATINGS, "transitions": TRANSITIONS, "r2": 0.2}
    write("own_values", rows, model | {"value_columns": {name: f"value_{name}" for name in RATINGS}})


if __name__ == "__main__":
    groups(np.random.default_rng(1))
    own_values(np.random.default_rng(2))
