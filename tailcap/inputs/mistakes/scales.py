"""PDs that do not suit their ratings: in percent, or out of order."""

import re
from collections.abc import Iterator, Mapping
from statistics import median

import numpy as np

from tailcap.arrays import sums_by
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.mistakes.sample import evenly_spaced
from tailcap.inputs.ratings import without_notch
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice, fold
from tailcap.schema.models import Migration, ModelSpec

_GRADES = {
    grade: rank
    for rank, spellings in enumerate(("aaa", "aa", "a", "bbb baa", "bb ba", "b", "ccc caa ccc/c", "cc ca", "c"))
    for grade in spellings.split()
}
_NOTCHES = {"+": -1, "1": -1, "-": 1, "−": 1, "–": 1, "3": 1}
# By rank, from AAA to BB: a PD that is some thirty times the agencies' long-run rate, and below its figure in percent.
_IMPLAUSIBLE_PD = (0.01, 0.01, 0.03, 0.08, 0.4)
_HIGH_MIDDLE_PD = 0.2  # of a scale of the bank's own
# Observed default rates wobble between neighbouring notches, and the PDs of single names more so.
_TABLE_RATIO, _BOOK_RATIO, _LEAST_GAP = 1.25, 2.0, 0.0005
_MOST_RATINGS = 100
_STEP = re.compile(r"([a-z]*)\W*(\d*)")


def rating_scale_mistakes(portfolio: Portfolio, model: ModelSpec, rows: PositionFaults) -> Iterator[Notice]:
    if isinstance(model, Migration):
        table = {rating: row[-1] / sum(row) for rating, row in zip(model.ratings, model.transitions, strict=True)}
        found = [("The default column of transitions", table, _first_inversion(table, model.ratings, _TABLE_RATIO), "")]
    else:
        found = []
        if "rating" in portfolio.columns:
            sources = {"The model's pd_by_rating": (model.pd_by_rating, _TABLE_RATIO)}
            sources["The book's pd column, on average,"] = (_mean_pds(portfolio), _BOOK_RATIO)
            for source, (given, ratio) in sources.items():
                table = {rating: pd for rating, pd in given.items() if pd < 1}
                if 0 < len(table) <= _MOST_RATINGS:
                    in_percent = _in_percent(table, is_whole_scale=given is model.pd_by_rating)
                    found.append((source, table, _out_of_order(table, ratio), in_percent))
    for source, table, inversion, rating in found:
        if rating:
            pd = table[rating]
            detail = (
                f"{source} may be in percent: it gives {_rated(portfolio, rating, rows)} a PD of {pd:.4g}, which is "
                f"{100 * pd:.4g}% a year. PDs are fractions, so for {pd:.4g}% write {pd / 100:.4g}."
            )
            yield Notice(code="looks_like_percent", detail=detail)
        if inversion:
            better, worse = inversion
            detail = (
                f"{source} gives {_rated(portfolio, better, rows)} a PD of {table[better]:.4g}, and the worse rating "
                f"{_rated(portfolio, worse, rows)} only {table[worse]:.4g}. Check for swapped entries or a lost zero."
            )
            yield Notice(code="pd_out_of_order", detail=detail)


def _rated(portfolio: Portfolio, rating: str, rows: PositionFaults) -> str:
    names = [fold(name) for name in portfolio.rating.names.to_pylist()]
    if fold(rating) not in names:
        return repr(rating)
    return f"{rating!r} ({rows.rows(np.flatnonzero(portfolio.rating.codes == names.index(fold(rating))))})"


def _mean_pds(portfolio: Portfolio) -> dict[str, float]:
    """By rating, of the rows that have a PD of their own and are not in default."""
    if "pd" not in portfolio.columns or len(portfolio.rating.names) > _MOST_RATINGS:
        return {}
    sample = evenly_spaced(len(portfolio))
    codes, pd = portfolio.rating.codes[sample], portfolio.pd[sample]
    live = (codes >= 0) & (pd < 1)
    codes, pd = codes[live], pd[live]
    totals = zip(portfolio.rating.names.to_pylist(), sums_by(codes, pd), np.bincount(codes), strict=False)
    return {rating: total / count for rating, total, count in totals if count}


def _agency_ranks(table: Mapping[str, float]) -> dict[str, tuple[int, int]]:
    """Grade and notch. A, B and C alone may be a lender's own scale, on which A is nothing like the agencies'."""
    grades = {rating: fold(without_notch(rating)) for rating in table}
    if not any(len(grade) > 1 and grade in _GRADES for grade in grades.values()):
        return {}
    return {
        rating: (_GRADES[grade], _NOTCHES.get(rating.strip()[-1], 0))
        for rating, grade in grades.items()
        if grade in _GRADES
    }


def _in_percent(table: Mapping[str, float], is_whole_scale: bool) -> str:
    """A rating whose PD shows it, if any."""
    if ranks := _agency_ranks(table):
        judged = {
            rating: table[rating] / _IMPLAUSIBLE_PD[grade]
            for rating, (grade, _) in ranks.items()
            if grade < len(_IMPLAUSIBLE_PD)
        }
        return max(judged, key=judged.__getitem__) if judged and median(judged.values()) >= 1 else ""
    if is_whole_scale and len(table) > 2 and median(table.values()) >= _HIGH_MIDDLE_PD:
        return max(table, key=table.__getitem__)
    return ""


def _out_of_order(table: Mapping[str, float], ratio: float) -> tuple[str, str] | None:
    if ranks := _agency_ranks(table):
        return _first_inversion(table, sorted(ranks, key=ranks.__getitem__), ratio)
    # A scale such as 1 to 10, R1 to R9 or A1 to G5, which may run either way.
    steps = {rating: _STEP.fullmatch(fold(rating)) for rating in table}
    keys = {rating: (step[1], int(step[2][:9] or 0)) for rating, step in steps.items() if step}
    prefixes = {letters for letters, _ in keys.values()}
    if len(keys) < len(table) or (len(prefixes) > 1 and max(map(len, prefixes)) > 1):
        return None
    order = sorted(keys, key=keys.__getitem__)
    inversions = [_first_inversion(table, way, ratio) for way in (order, order[::-1])]
    return inversions[table[order[0]] > table[order[-1]]] if all(inversions) else None


def _first_inversion(table: Mapping[str, float], best_first: list[str], ratio: float) -> tuple[str, str] | None:
    riskiest = best_first[0]
    for rating in best_first:
        if table[riskiest] > max(ratio * table[rating], table[rating] + _LEAST_GAP):
            return riskiest, rating
        riskiest = max(riskiest, rating, key=table.__getitem__)
    return None
