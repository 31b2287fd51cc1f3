"""A model's matrices and tables, from CSV or xlsx as agencies and spreadsheets print them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tailcap.inputs.tables.by_rating import read_curves, read_pds, read_spreads
from tailcap.inputs.tables.correlation import read_correlation
from tailcap.inputs.tables.grid import Grid, read_grid
from tailcap.inputs.tables.options import Kind, TableOptions
from tailcap.inputs.tables.overlay import laid_over
from tailcap.inputs.tables.transitions import read_transitions
from tailcap.portfolio import Limits
from tailcap.portfolio.formats.files import Source
from tailcap.schema.base import Notice

__all__ = ["Kind", "ModelTable", "TableOptions", "laid_over", "read_model_table"]

_READERS: dict[Kind, Callable[[Grid], dict[str, Any]]] = {
    "correlation": read_correlation,
    "transitions": read_transitions,
    "pd_by_rating": read_pds,
    "curves": read_curves,
    "spreads": read_spreads,
}


@dataclass(frozen=True)
class ModelTable:
    """The fields of a model that a file fills, and a warning for each conversion that was made."""

    model: dict[str, Any]
    warnings: list[Notice]


def read_model_table(
    source: Source, kind: Kind, options: TableOptions | None = None, limits: Limits | None = None
) -> ModelTable:
    """Raises InputError, which names the cell or the label at fault."""
    grid = read_grid(source, options or TableOptions(), limits or Limits())
    return ModelTable(_READERS[kind](grid), grid.warnings)
