"""What `calculate` returns."""

from dataclasses import dataclass

from tailcap.measures.contribution_tables import ContributionTables
from tailcap.schema.fit import Fit
from tailcap.schema.result import Distribution, Result


@dataclass(frozen=True)
class Outcome:
    """All that a calculation gives. `contributions` is None unless the request asked for them."""

    result: Result
    distribution: Distribution
    contributions: ContributionTables | None
    fit: Fit
