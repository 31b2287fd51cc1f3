"""Which of a book's columns make groups, and in what order ratings stand."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from tailcap.inputs.notches import rating_scale
from tailcap.inputs.ratings import without_notch
from tailcap.inputs.tables.scales import agency_rank
from tailcap.portfolio import Portfolio
from tailcap.schema.base import fold
from tailcap.schema.models import ModelSpec, R2ByColumn
from tailcap.schema.request import Request

# Up to this many whole numbers are taken for codes, such as grades, terms or years, and any texts for groups.
_FEW = 30
_NEARLY_ALL = 0.9  # of a column's values: the rest may be "n/a"
_WHOLE = r"^\d{1,4}$"
_CODE = r"^0\d+$"
_NUMBER = r"^[-+−(]?\s?\p{Sc}?\s?\d[\d.,' ]*([eE][-+]?\d+)?\s?[%)\p{Sc}]?$"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATES = (
    r"\d{4}-\d\d(-\d\d([ T].*)?)?",  # 2031-03, 2031-03-31 12:00
    r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}",  # 31/03/2031
    rf"(\d\d?[- ])?{_MONTH}[- ,]+(\d\d?, ?)?\d{{2,4}}",  # Mar-2031, March 31, 2031
)
_DATE = f"(?i)^({'|'.join(_DATES)})$"
_NOTCH_ORDER = {"+": -1, "-": 1, "−": 1, "–": 1}


def not_groups(portfolio: Portfolio, request: Request) -> list[str]:
    """The tags that hold amounts, dates or near-unique text. One that the request groups by is a group."""
    model = request.model
    r2 = getattr(model, "r2", None)
    used = [*model.factor_columns, *(limit.by for limit in request.limits), model.basel and model.basel.class_column]
    used.append(r2.column if isinstance(r2, R2ByColumn) else None)
    kept = {fold(name) for name in used if name}
    return [
        name for name, tag in portfolio.tags.items() if name not in kept and not _are_groups(tag.names, len(portfolio))
    ]


def _are_groups(values: pa.Array, positions: int) -> bool:
    def are(pattern: str, least: float = _NEARLY_ALL) -> bool:
        return bool((pc.sum(pc.match_substring_regex(values, pattern)).as_py() or 0) >= least * len(values))

    is_near_unique = 2 * len(values) > positions
    if is_near_unique and len(values) > _FEW:
        return False
    if are(_DATE):
        return False
    if are(_NUMBER):
        has_leading_zeros = pc.any(pc.match_substring_regex(values, _CODE)).as_py()
        return bool(has_leading_zeros) or (len(values) <= _FEW and are(_WHOLE) and not is_near_unique)
    return True


def credit_order(keys: Sequence[str], model: ModelSpec | None) -> list[int] | None:
    """The places of the keys, best first and the unrated last, if they are ratings of the model or of an agency."""
    rated = [key for key in keys if key]
    scale = {fold(rating): place for place, rating in enumerate(_scale(model))} if model else {}
    given = model.rating_map if model and isinstance(model.rating_map, dict) else {}
    mapped = {fold(key): fold(rating) for key, rating in given.items()}

    def on_scale(key: str) -> tuple[float, ...] | None:
        place = scale.get(mapped.get(fold(key), fold(key)), scale.get(fold(without_notch(key))))
        digits = re.search(r"\d+$", key)
        grade, _ = agency_rank(without_notch(key)) or (0, 0)  # several may be mapped to one place
        return None if place is None else (place, grade, float(digits[0]) if digits else _NOTCH_ORDER.get(key[-1], 0))

    for rank in (on_scale, agency_rank):
        ranks = {key: found for key in rated if (found := rank(key))}
        # One label that is on no scale, such as NR or D, does not stop the rest from being ratings.
        if len(ranks) >= max(len(rated) - 1, 2):
            return sorted(
                range(len(keys)), key=lambda at: (not keys[at], keys[at] not in ranks, ranks.get(keys[at], ()))
            )
    return None


def _scale(model: ModelSpec) -> list[str]:
    return [*rating_scale(model), *(rating for rating, pd in getattr(model, "pd_by_rating", {}).items() if pd == 1)]
