"""Columns that hold something else than they were taken for."""

import re
from collections.abc import Iterator

import numpy as np

from tailcap.arrays import Flags
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.mistakes.sample import evenly_spaced
from tailcap.inputs.names import look_up_names
from tailcap.portfolio import Labels, Portfolio
from tailcap.schema.base import Notice, fold
from tailcap.schema.models import CreditRiskPlus, ModelSpec

_OWN_RISK = re.compile(
    r"idio(?!m)|(?<![a-z])(un|non.?)systematic|^(firm|name|obligor)?.?(specific|spec|residual|resid|eps|epsilon|own)(.?(risk|weight))?$"
)
_JUNIOR = re.compile(r"subordinated|junior|mezzanine|unsecured|^sub$")
_SENIOR = re.compile(r"(?<!un)secured|first.lien|^senior$")
_MOST_RANKS = 12  # a tag with more values is no seniority
_CLEAR_GAP = 0.1  # of LGD
_RECOVERY_CURE = (
    "If the column holds recovery rates, read it as `recovery` with the option `columns`; LGD is 1 less that."
)


def idiosyncratic_weight(portfolio: Portfolio, model: ModelSpec, rows: PositionFaults) -> Iterator[Notice]:
    for column, name in enumerate(portfolio.factor_names):
        if not _OWN_RISK.search(fold(name)):
            continue
        if isinstance(model, CreditRiskPlus) and not look_up_names([name], model.variances)[0] > 0:
            continue
        if len(loaded := np.unique(portfolio.weights[:, [column]].nonzero()[0])):
            detail = (
                f"The column {'w_' + name!r} is taken as a factor common to all names in {rows.counted(loaded)}, "
                "which ties their defaults together. A name's own risk needs no column: it is what the factors leave. "
                "Leave the column out with the option `ignore`."
            )
            yield Notice(code="idiosyncratic_weight", detail=detail)


def recovery_as_lgd(portfolio: Portfolio, rows: PositionFaults) -> Iterator[Notice]:
    """The figures alone cannot tell, but a seniority or a recovery rate beside them can."""
    for tag, labels in portfolio.tags.items():
        if "recover" in tag and len(equal := np.flatnonzero(_equals_lgd(portfolio, labels))):
            detail = f"The lgd equals {tag!r} in {rows.counted(equal)}. {_RECOVERY_CURE}"
            yield Notice(code="recovery_as_lgd", detail=detail)
        elif 1 < len(labels.names) <= _MOST_RANKS:
            yield from _seniors_lose_more(portfolio, tag, labels, rows)


def _equals_lgd(portfolio: Portfolio, labels: Labels) -> Flags:
    """The rows with a cell, if the first few of them all hold their own LGD, as a fraction or in percent."""
    given = labels.codes >= 0
    first = np.flatnonzero(given)[:20]
    try:
        cells = np.array(
            [float(text.strip("% ").replace(",", ".")) for text in labels.names.take(labels.codes[first]).to_pylist()]
        )
    except ValueError:
        return np.zeros(0, bool)
    lgd = portfolio.lgd[first]
    equal = np.allclose(cells, lgd) or np.allclose(cells / 100, lgd)
    return given if equal and not np.allclose(lgd, 0.5) else np.zeros(0, bool)


def _seniors_lose_more(portfolio: Portfolio, tag: str, labels: Labels, rows: PositionFaults) -> Iterator[Notice]:
    names = [fold(name) for name in labels.names.to_pylist()]
    junior = np.array([*(bool(_JUNIOR.search(name)) for name in names), False])
    if not junior.any():
        return
    senior = np.array([*(bool(_SENIOR.search(name)) for name in names), False]) & ~junior
    if not senior.any():
        senior = np.array([*("senior" in name for name in names), False])
        junior &= ~senior
    sample = evenly_spaced(len(portfolio))
    seniors, juniors = (portfolio.lgd[sample][rank[labels.codes[sample]]] for rank in (senior, junior))
    if len(seniors) and len(juniors) and seniors.mean() > juniors.mean() + _CLEAR_GAP:
        detail = (
            f"By {tag!r}, the better ranked {rows.counted(np.flatnonzero(senior[labels.codes]))} have a mean LGD of "
            f"{seniors.mean():.0%}, and the worse ranked only {juniors.mean():.0%}. {_RECOVERY_CURE}"
        )
        yield Notice(code="recovery_as_lgd", detail=detail)
