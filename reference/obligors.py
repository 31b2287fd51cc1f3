"""A book's rows as obligors, each with its loss given its sector's factor, as docs/models.md defines it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from reference.book import Book
from reference.lattice import NO_LOSS, Floats, Masses, beta_loss, fixed_loss, mixture, total

Row = dict[str, Any]


class Loss(NamedTuple):
    """An amount times a share, which is Beta if it has a deviation."""

    amount: float
    share: float = 1.0
    deviation: float = 0.0


@dataclass(frozen=True)
class Obligor:
    """States run from default to the best. `thresholds` part them, and `losses` has each one's losses."""

    r2: float
    thresholds: tuple[float, ...]
    losses: tuple[tuple[Loss, ...], ...]
    backs: tuple["Obligor", ...] = ()

    def given(self, factor: Floats, shock: Floats, unit: float) -> Masses:
        """The law of the loss, with that of the loans that it guarantees, at each value of the factor and shock."""
        margin = np.outer(self.thresholds, shock) - np.sqrt(self.r2) * factor
        chances = np.diff(ndtr(margin / np.sqrt(1 - self.r2)), axis=0, prepend=0, append=1)
        laws = [_sum_of(losses, unit) for losses in self.losses]
        laws[0] = total([laws[0], *(borrower.given(factor, shock, unit) for borrower in self.backs)])
        return mixture(chances, laws)


@lru_cache(maxsize=4096)
def _sum_of(losses: tuple[Loss, ...], unit: float) -> Masses:
    parts = [
        beta_loss(amount / unit, share, deviation) if deviation else fixed_loss(amount * share / unit)
        for amount, share, deviation in losses
        if amount
    ]
    return total(parts) if parts else NO_LOSS


def _default_losses(rows: list[Row], cover: float = 1.0) -> tuple[Loss, ...]:
    return tuple(Loss(cover * row["ead"] / row.get("count", 1), row["lgd"], row.get("lgd_sd", 0)) for row in rows)


def _borrower(rows: list[Row], model: dict[str, Any], cover: float = 1.0) -> Obligor:
    pd = rows[0]["pd"]
    threshold = stdtrit(model["dof"], pd) if model["type"] == "student_t" else ndtri(pd)
    return Obligor(rows[0]["r2"], (float(threshold) if pd else -np.inf,), (_default_losses(rows, cover), ()))


def _issuer(rows: list[Row], model: dict[str, Any]) -> Obligor:
    if any(row["maturity"] != 2 or row.get("coupon") or row.get("lgd_sd") for row in rows) or "curves" not in model:
        raise ValueError("under migration only two-year zero bonds with a fixed LGD, priced by curves, have a law here")
    rating, face = rows[0]["rating"], sum(row["ead"] for row in rows)
    price = {name: 1 / (1 + curve[0]) for name, curve in model["curves"].items()}
    values = [sum(row["ead"] * (1 - row["lgd"]) for row in rows), *(face * price[r] for r in model["ratings"][::-1])]
    worst_first = np.cumsum(model["transitions"][model["ratings"].index(rating)][::-1])
    thresholds = ndtri(worst_first[:-1] / worst_first[-1])
    losses = tuple((Loss((face * price[rating] - value) / rows[0].get("count", 1)),) for value in values)
    return Obligor(rows[0]["r2"], tuple(thresholds.tolist()), losses)


def obligors_by_sector(book: Book) -> dict[str, Counter[Obligor]]:
    """How many of each obligor each sector has. A guaranteed borrower is counted within its guarantor."""
    rows_of: dict[str, list[Row]] = defaultdict(list)
    for row in book.rows():
        rows_of[row.get("obligor") or row["id"]].append(row)
    backed: dict[str, list[Obligor]] = defaultdict(list)
    for name, rows in rows_of.items():
        if any(row.get("guarantor") for row in rows):
            guarantor = rows[0]["guarantor"]
            if any(row["guarantor"] != guarantor for row in rows) or rows[0].get("count", 1) > 1:
                raise ValueError(f"{name} must be one name, with one guarantor for all its loans")
            own = rows_of[guarantor][0]
            if own["guarantor"] or own.get("sector") != rows[0].get("sector"):
                raise ValueError(f"{guarantor} must be in the sector of {name}, and have no guarantor itself")
            backed[guarantor].append(_borrower(rows, book.model, cover=own["lgd"]))
    sectors: dict[str, Counter[Obligor]] = defaultdict(Counter)
    for name, rows in rows_of.items():
        if not rows[0].get("guarantor"):
            obligor = (_issuer if book.model["type"] == "migration" else _borrower)(rows, book.model)
            sectors[rows[0].get("sector", "")][replace(obligor, backs=tuple(backed[name]))] += rows[0].get("count", 1)
    return dict(sectors)
