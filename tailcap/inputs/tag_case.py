"""Values of a tag that differ only in case."""

from dataclasses import replace

import numpy as np

from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.weights import MAX_FACTORS
from tailcap.portfolio import Labels, Portfolio
from tailcap.schema.base import Notice, fold
from tailcap.schema.models import ModelSpec

_MOST_GROUPS = 500  # a tag with more values is a name or a note, unless the model takes it for a factor


def with_factor_cases_merged(portfolio: Portfolio, model: ModelSpec, own: int, warnings: list[Notice]) -> Portfolio:
    """The book with one group for each factor that a column names. Other tags stay as they are, with a warning."""
    factor_columns, tags = set(map(fold, model.factor_columns)), dict(portfolio.tags)
    for tag, labels in portfolio.tags.items():
        if len(labels.names) > (10 * MAX_FACTORS if tag in factor_columns else _MOST_GROUPS):
            continue
        names = labels.names.to_pylist()
        if len(set(map(fold, names))) == len(names):
            continue
        firsts: dict[str, int] = {}
        first = np.array([firsts.setdefault(fold(name), code) for code, name in enumerate(names)])
        is_variant = np.append(first != np.arange(len(names)), False)
        variant = int(is_variant.argmax())
        outcome = "They count as separate groups in contributions and Herfindahl indices"
        if tag in factor_columns:
            kept, merged = np.unique(first, return_inverse=True)
            tags[tag] = Labels(np.append(merged, -1).astype(np.int32)[labels.codes], labels.names.take(kept))
            outcome = "They are taken as one factor and one group"
        rows = PositionFaults(portfolio, own).counted(np.flatnonzero(is_variant[labels.codes]))
        detail = (
            f"Values of {tag!r} differ only in case, such as {names[first[variant]]!r} and {names[variant]!r}, in "
            f"{rows}. {outcome}. Spell them alike if they are the same, and apart if not."
        )
        warnings.append(Notice(code="similar_tags", detail=detail))
    return replace(portfolio, tags=tags)
