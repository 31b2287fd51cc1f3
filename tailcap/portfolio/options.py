"""What a caller can say about a file, and how large a file may be."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictFloat, StrictStr

from tailcap.documents import parse_json
from tailcap.errors import TooLargeError
from tailcap.schema.base import Input, Name

_ROOM_FOR_TOTALS = 1000


def _listed(value: Any) -> Any:
    """Lets a query string or a command line give a list as JSON text, or as `a,b`."""
    if not isinstance(value, str):
        return value
    return parse_json(value) if value.lstrip().startswith("[") else [part for part in value.split(",") if part]


def _tab_by_name(value: Any) -> Any:
    return "\t" if value in ("tab", "\\t") else value


Names = Annotated[list[Name], BeforeValidator(_listed), Field(max_length=2000)]
RowNumber = Annotated[int, Field(ge=1, le=2**31)]


class ReadOptions(Input):
    """How to read a file. All but `columns` and `defaults` are needed only when an error asks for them."""

    columns: dict[Name, Name] = Field(
        {}, max_length=2000, description="Our name to the file's.", examples=[{"ead": "balance"}]
    )
    defaults: dict[Name, StrictStr | StrictFloat] = Field(
        {}, max_length=2000, description="The value of an absent column or an empty cell.", examples=[{"lgd": 0.85}]
    )
    sheet: Name | None = Field(None, description="The sheet of a workbook, by name or by number from 1.")
    header_row: Annotated[int, Field(ge=1, le=1000)] | None = Field(None, description="The row of the headers.")
    encoding: Name | None = Field(None, description="The encoding of a text file, such as cp1250.")
    separator: Annotated[Literal[",", ";", "\t", "|"] | None, BeforeValidator(_tab_by_name)] = Field(
        None, description="What parts the cells of a text file."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark; the other one groups thousands.")
    percent: Names = Field([], description="Columns whose plain numbers are percentages.")
    fractions: Names = Field([], description="Columns that look like percentages, but are fractions.")
    missing: Names = Field([], description="Texts that stand for an empty cell, such as NA.")
    ignore: Names = Field([], description="Columns to leave out.")
    skip_rows: Annotated[list[RowNumber], BeforeValidator(_listed)] = Field(
        [], max_length=10_000, description="Rows to leave out, numbered as a spreadsheet shows them."
    )
    totals: Literal["drop", "keep"] | None = Field(None, description="What to do with rows that look like totals.")


@dataclass(frozen=True)
class Limits:
    """The largest input that is read. `max_bytes` also holds for a file once it is unzipped."""

    max_positions: int = 10_000_000
    max_factors: int = 500
    max_bytes: int = 2**31
    max_json_bytes: int = 2**31
    max_tags: int = 500
    max_cells: int = 300_000_000

    def check_bytes(self, size: int, what: str = "The file") -> None:
        if size > self.max_bytes:
            raise TooLargeError(f"{what} is larger than the limit of {self.max_bytes:,} bytes.")

    def check_json_bytes(self, size: int) -> None:
        if size > self.max_json_bytes:
            raise TooLargeError(f"A JSON file may have at most {self.max_json_bytes:,} bytes. Use CSV or Parquet.")

    def check_shape(self, rows: int, columns: int) -> None:
        """Called as a file is read, so that a small file cannot unfold into more than memory holds."""
        max_columns = self.max_factors + self.max_tags + 100
        if rows > self.max_positions:
            raise TooLargeError(f"There are more positions than the limit of {self.max_positions:,}.")
        if columns > max_columns:
            raise TooLargeError(
                f"There are {columns:,} columns; the limits are {self.max_factors:,} factors "
                f"and {self.max_tags:,} tags."
            )
        self.check_cells(rows * columns)

    def admits(self, rows: int, columns: int) -> bool:
        return rows <= self.max_positions and rows * columns <= self.max_cells

    def check_rows_so_far(self, rows: int, columns: int, options: ReadOptions) -> None:
        """The exact count is checked once totals and skipped rows are out."""
        self.check_shape(max(0, rows - len(options.skip_rows) - _ROOM_FOR_TOTALS), columns)

    def check_cells(self, cells: int, cost: int = 1) -> None:
        if cells * cost > self.max_cells:
            raise TooLargeError(
                f"There are more cells, empty ones included, than the limit of {self.max_cells // cost:,}."
            )
