"""A few rows that stand for a long book."""

_ENOUGH_ROWS = 20_000  # for a mean or a median by group


def evenly_spaced(length: int) -> slice:
    """The step is odd, so that rows that come in pairs are both seen."""
    return slice(None, None, (length // _ENOUGH_ROWS) | 1)
