"""The report of a stress, an attribution or a quote. `rendering` and `terminal` lay it out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tailcap.schema.base import Notice
from tailcap.schema.result import Estimate
from tailcap_app.report.cells import Table
from tailcap_app.report.columns import Columns


class Lead(NamedTuple):
    """The one figure that a reader must take away."""

    label: str
    figure: Estimate
    before_label: str
    before: float


@dataclass(frozen=True)
class Document:
    """A report that is all tables. A terminal shows only the `main` ones."""

    title: str
    name: str
    headline: str
    currency: str | None
    main: list[Table]
    warnings: list[Notice]
    lead: Lead | None = None
    about: Sequence[str] = ()
    chart: Columns | None = None
    details: list[Table] = field(default_factory=list)
    assumptions: list[Table] = field(default_factory=list)
    record: list[Table] = field(default_factory=list)
    request: list[str] = field(default_factory=list)
