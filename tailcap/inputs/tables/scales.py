"""The labels that rating agencies print."""

import re
from itertools import combinations

from tailcap.schema.base import fold

_LETTERS = ("aaa", "aa", "a", "bbb baa", "bb ba", "b", "ccc caa", "cc ca", "c")
_GRADES = {letters: grade for grade, names in enumerate(_LETTERS) for letters in names.split()}
_NOTCHES = {"+": -1, "1": -1, "(high)": -1, "": 0, "2": 0, "-": 1, "−": 1, "3": 1, "(low)": 1}
_RATING = re.compile(r"([abc]{1,3}) ?([-−+123]|\(high\)|\(low\))?(?: ?(?:[-/_]|to) ?c[ac]*)?")
_DEFAULT_WORD = re.compile(r"def(?:ault(?:s|ed)?|\.)?|d[ée]faut|ausfall|(?:default|d) \(.*\)|pd")
_DEFAULT_LETTER = re.compile(r"[sr]?d|d ?/ ?[sr]d|[sr]d ?/ ?d")
_WITHDRAWN = re.compile(r"n\.?r\.?|w[rd]|wr ?/ ?nr|nr ?/ ?wr|(?:rating )?withdrawn|(?:not |un)rated|n/r")
_SUMMARY = re.compile(
    r"(?:row |grand )?(?:totals?|sum|summe)|all(?: rated| ratings)?|(?:investment|speculative)[- ]grade|ig|sg"
    r"|count|n|(?:(?:no\.?|number|#)(?: of)? )?(?:issuers?|obligors?|observations|companies)(?: count)?"
)


def agency_rank(label: str) -> tuple[int, int] | None:
    """Sorts the ratings of S&P, Moody's, Fitch and DBRS best first. None for any other label."""
    match = _RATING.fullmatch(fold(label))
    return (_GRADES[match[1]], _NOTCHES[match[2] or ""]) if match and match[1] in _GRADES else None


def is_speculative(label: str) -> bool:
    """Single B or worse."""
    rank = agency_rank(label)
    return rank is not None and rank[0] >= _GRADES["b"]


def default_labels(labels: list[str]) -> list[str]:
    """D is a grade like any other on a scale that also has a label such as Default."""
    words = [label for label in labels if _DEFAULT_WORD.fullmatch(fold(label))]
    return words or [label for label in labels if _DEFAULT_LETTER.fullmatch(fold(label))]


def is_withdrawn(label: str) -> bool:
    return _WITHDRAWN.fullmatch(fold(label)) is not None


def is_summary(label: str) -> bool:
    """Of a row or a column that adds up or counts the others."""
    return _SUMMARY.fullmatch(fold(label)) is not None


def best_first(rows: list[str], columns: list[str], pds: dict[str, float]) -> list[str]:
    """By the agencies' scale if the labels are on it. Otherwise by the file's order, if the PDs bear that out."""
    ranks = {label: rank for label in rows if (rank := agency_rank(label))}
    if len(set(ranks.values())) == len(rows):
        return sorted(rows, key=ranks.__getitem__)

    def inversions(order: list[str]) -> int:
        return sum(pds[better] > pds[worse] for better, worse in combinations(order, 2))

    order = min([rows, columns, rows[::-1], columns[::-1]], key=inversions)
    # Observed default rates are rough, so a few neighbours may be out of order on a scale that is not.
    is_a_scale = columns in (rows, rows[::-1]) and inversions(order) <= len(rows) // 4
    return order if is_a_scale else sorted(order, key=pds.__getitem__)
