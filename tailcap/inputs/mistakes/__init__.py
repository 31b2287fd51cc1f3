"""What is legal and almost surely a mistake. Each warning names the rows and the cure, and no figure moves.

This runs in every job and in the API, and a warning on an ordinary book teaches people to read none. So each test
is cheap, and errs on the side of silence.
"""

from tailcap.arrays import Floats
from tailcap.inputs.faults import PositionFaults
from tailcap.inputs.mistakes.amounts import dominant_position, stray_shorts
from tailcap.inputs.mistakes.duplicates import duplicate_rows
from tailcap.inputs.mistakes.meanings import idiosyncratic_weight, recovery_as_lgd
from tailcap.inputs.mistakes.scales import rating_scale_mistakes
from tailcap.inputs.mistakes.units import maturity_not_in_years, rates_in_percent
from tailcap.portfolio import Portfolio
from tailcap.schema.base import Notice
from tailcap.schema.models import ModelSpec


def likely_mistakes(portfolio: Portfolio, model: ModelSpec, pd: Floats, rows: PositionFaults) -> list[Notice]:
    """Amounts are judged on the uploaded positions alone: a what-if may well add a large loan, a hedge or a twin."""
    return [
        *rates_in_percent(portfolio, model, rows),
        *maturity_not_in_years(portfolio, rows),
        *rating_scale_mistakes(portfolio, model, rows),
        *recovery_as_lgd(portfolio, rows),
        *idiosyncratic_weight(portfolio, model, rows),
        *stray_shorts(portfolio, rows),
        *dominant_position(portfolio, rows),
        *duplicate_rows(portfolio, pd, rows),
    ]
