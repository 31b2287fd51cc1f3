"""The columns that have a meaning: their ranges, and the other names that files give them."""

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from tailcap.schema.base import fold

WEIGHT_PREFIX = "w_"
RECOVERY = "recovery"  # stands in for lgd, but only where an option names it
CURRENCY_CODES = (
    "AED|ARS|AUD|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KES|KRW|MAD|MXN|MYR|NGN|"
    "NOK|NZD|PEN|PHP|PKR|PLN|QAR|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|ZAR"
)


@dataclass(frozen=True)
class Quantity:
    """A column of numbers. A ratio may be written with a percent sign, an amount with a currency sign, a number with
    either, and years as a date.
    """

    low: float
    high: float
    if_empty: float = math.nan
    kind: Literal["ratio", "amount", "number", "whole", "years"] = "ratio"


QUANTITIES = {
    "ead": Quantity(-1e18, 1e18, kind="amount"),
    "pd": Quantity(0, 1),
    "lgd": Quantity(0, 1),
    "lgd_sd": Quantity(0, 0.5, 0.0),
    "count": Quantity(1, 1e9, 1.0, "whole"),
    "r2": Quantity(0, 1),
    "guarantor_lgd": Quantity(0, 1),
    "maturity": Quantity(0, 200, kind="years"),
    "coupon": Quantity(0, 1, 0.0),
    "expiry": Quantity(0, 200, kind="years"),
    "strike": Quantity(0, 10),
}
_WEIGHT = Quantity(-1e12, 1e12, 0.0)
TEXTS = ("id", "obligor", "rating", "guarantor", "instrument", "currency")
MEANINGS = (*TEXTS, *QUANTITIES)

# Read as the column when the file lacks it. This list must not grow: a tag would start to move figures.
_SYNONYMS = {
    "id": "position_id loan_id facility_id exposure_id deal_id trade_id contract_id",
    "obligor": "obligor_id borrower borrower_id counterparty counterparty_id",
    "ead": "exposure exposure_at_default exposure_amount ead_amount",
    "pd": "probability_of_default default_probability prob_default prob_of_default default_prob",
    "lgd": "loss_given_default",
    "rating": "credit_rating",
    "r2": "r_squared rsq",
    "guarantor": "guarantor_id",
    "currency": "ccy",
}
# Only ever suggested, since they often mean something else.
_LOOKALIKES = {
    "obligor": "customer_id client_id issuer_id obligor_name borrower_name counterparty_name",
    "ead": "balance amount notional outstanding principal face_value nominal",
    "pd": "default_rate",
    "lgd": "severity loss_severity",
    "lgd_sd": "lgd_std lgd_stdev lgd_stddev lgd_std_dev lgd_vol lgd_volatility lgd_sigma sd_lgd std_lgd",
    "rating": "grade internal_rating",
    "r2": "rho correlation asset_correlation r_sq",
    "count": "pool_size",
    "guarantor": "guarantee guaranteed_by",
    "maturity": "maturity_years",
    "coupon": "coupon_rate",
    "strike": "strike_price",
}
# Ordinary words that lie a letter or two from a column of ours.
_NOT_MISSPELT = {"country", "county", "account", "counter", "amount", "discount", "expired", "ratio"}
_UNIT = re.compile(rf"[\s_(\[]+(?:in[\s_])?(%|pct|percent|[$€£¥]|years|{CURRENCY_CODES.lower()})[)\]]?$|(%)$")


def _squeezed(header: str) -> str:
    return re.sub(r"[\W_]+", "", fold(header).replace("²", "2"))


def _index(table: dict[str, str]) -> dict[str, str]:
    return {_squeezed(other): name for name, others in table.items() for other in others.split()}


_OURS = {_squeezed(name): name for name in MEANINGS}
_BY_SYNONYM = _OURS | _index(_SYNONYMS)
_BY_LOOKALIKE = _index(_LOOKALIKES)


def is_weight(name: str) -> bool:
    return name.startswith(WEIGHT_PREFIX) and len(name) > len(WEIGHT_PREFIX)


def has_meaning(name: str) -> bool:
    return name in MEANINGS or is_weight(name)


def quantity(name: str) -> Quantity | None:
    """What numbers the column holds, or None if it holds text."""
    return _WEIGHT if is_weight(name) else QUANTITIES.get(name)


def column_name(header: str) -> str:
    """The folded header, with a factor's name folded on its own."""
    name = fold(header)
    return WEIGHT_PREFIX + fold(name.removeprefix(WEIGHT_PREFIX)) if is_weight(name) else name


def says_percent(header: str) -> bool:
    """Whether the header ends in a unit of percent, as `PD (%)` does."""
    unit = _UNIT.search(fold(header)[-40:])
    return unit is not None and (unit[1] or unit[2]) in ("%", "pct", "percent")


def says_recovery(header: str) -> bool:
    """Whether the header names what is recovered, and not what is lost, as `1 - recovery` does."""
    name = fold(header)
    recovered = re.search(r"recov|recouvr|r[eé]cup[eé]r|erlös|verwertung|(?<![a-z])(?:rr|rec[ _]?rate)(?![a-z])", name)
    return bool(recovered) and not re.search(r"lgd|loss|(?:\bun|\bir|non|not|net of|after)[-_ ]?rec|1 ?-|minus", name)


def synonym_of(header: str) -> str | None:
    """The column that a header such as `Exposure (EUR)` or `LGD-SD` stands for."""
    if len(header) > 60:
        return None
    name = _BY_SYNONYM.get(_squeezed(_UNIT.sub("", fold(header))))
    # `Exposure %` is a share of something, not the amount.
    if name and says_percent(header) and (name not in QUANTITIES or QUANTITIES[name].kind != "ratio"):
        return None
    return name


def resembles(header: str) -> str | None:
    """The column of which the header may be a misspelling or a loose name."""
    return _resembled(_squeezed(header[:60]))


@lru_cache(maxsize=1024)  # every quote asks again of the same few headers
def _resembled(word: str) -> str | None:
    if word in _BY_LOOKALIKE:
        return _BY_LOOKALIKE[word]
    if word in _NOT_MISSPELT:
        return None
    swapped = [known for known in _OURS if len(known) > 2 and sorted(known) == sorted(word)]
    close = swapped or difflib.get_close_matches(word, _OURS, n=1, cutoff=0.8)
    return _OURS[close[0]] if close else None


def guess_columns(headers: Sequence[str]) -> tuple[dict[str, str], dict[str, str]]:
    """By our name: the headers that are read with no option, and those that only look as if they should be.

    Where two headers have the same claim, neither is named.
    """
    taken: set[str] = set()
    left = list(headers)

    def claim(meaning: Callable[[str], str | None]) -> dict[str, str]:
        claims = defaultdict(list)
        for header in left:
            if (name := meaning(header)) and name in MEANINGS:
                claims[name].append(header)
        found = {name: rivals[0] for name, rivals in claims.items() if len(rivals) == 1 and name not in taken}
        taken.update(claims)
        left[:] = [header for header in left if meaning(header) not in claims]
        return found

    return claim(column_name) | claim(synonym_of), claim(resembles)
