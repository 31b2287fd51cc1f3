"""What a caller can say about a file, and how large a file may be."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, StrictStr

from tailcap.documents import parse_json
from tailcap.errors import TooLargeError
from tailcap.portfolio.row_ranges import RowRanges, row_or_range
from tailcap.schema.base import Input, Name, fold

_ROOM_FOR_TOTALS = 1000


def _listed(value: Any) -> Any:
    """Lets a query string or a command line give a list as JSON text, or as `a,b`."""
    if not isinstance(value, str):
        return value
    return parse_json(value) if value.lstrip().startswith("[") else [part for part in value.split(",") if part]


def _tab_by_name(value: Any) -> Any:
    return "\t" if value in ("tab", "\\t") else "space" if value == " " else value


def _conditions(value: Any) -> Any:
    """Lets a query string or a command line give conditions as JSON text, or as `lender=Alder`, once or repeated."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        return parse_json(value)
    if not isinstance(value, str | list | tuple):
        return value
    conditions: dict[str, list[Any]] = {}
    for condition in [value] if isinstance(value, str) else value:
        name, equals, wanted = str(condition).partition("=")
        if not equals:
            raise ValueError('give a column and its value, as lender=Alder or {"lender": "Alder"}')
        conditions.setdefault(name.strip(), []).extend(parse_json(wanted) if wanted.startswith('["') else [wanted])
    return {name: values if len(values) > 1 else values[0] for name, values in conditions.items() if values}


Names = Annotated[list[Name], BeforeValidator(_listed), Field(max_length=2000)]
RowOrRange = Annotated[int | str, BeforeValidator(row_or_range)]
Cell = StrictStr | StrictBool | StrictInt | StrictFloat
CellOrCells = Cell | Annotated[list[Cell], Field(min_length=1, max_length=10_000)]


class FileOptions(Input):
    """How to get at the cells of any file."""

    sheet: Name | None = Field(None, description="The sheet of a workbook, by name or by number from 1.")
    encoding: Name | None = Field(None, description="The encoding of a text file, such as cp1250.")
    separator: Annotated[Literal[",", ";", "\t", "|", "space"] | None, BeforeValidator(_tab_by_name)] = Field(
        None, description="What parts the cells of a text file; `space` is any run of blanks."
    )
    skip_rows: Annotated[list[RowOrRange], BeforeValidator(_listed)] = Field(
        [], max_length=10_000, description="Rows to leave out, as a spreadsheet numbers them: 7, 20-312 or 400-."
    )


class ReadOptions(FileOptions):
    """How to read a file. All but `columns` and `defaults` are needed only when an error asks for them."""

    columns: dict[Name, Name] = Field(
        {}, max_length=2000, description="Our name to the file's.", examples=[{"ead": "balance"}]
    )
    defaults: dict[Name, StrictStr | StrictFloat] = Field(
        {}, max_length=2000, description="The value of an absent column or an empty cell.", examples=[{"lgd": 0.85}]
    )
    header_row: Annotated[int, Field(ge=0, le=1000)] | None = Field(
        None, description="The row of the headers, or 0 if there is none."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark; the other one groups thousands.")
    percent: Names = Field([], description="Columns whose plain numbers are percentages.")
    fractions: Names = Field([], description="Columns that look like percentages, but are fractions.")
    missing: Names = Field([], description="Texts that stand for an empty cell, such as NA.")
    ignore: Names = Field([], description="Columns to leave out.")
    totals: Literal["drop", "keep"] | None = Field(None, description="What to do with rows that look like totals.")
    where: Annotated[dict[Name, CellOrCells], BeforeValidator(_conditions)] = Field(
        {}, max_length=100, description="Keep only the rows with this value, or one of these: lender=Alder."
    )
    as_of: date | None = Field(
        None, description="The day that the positions describe. Dates in maturity and expiry count from it."
    )
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="Whether 01/02/2031 has the day or month first.")

    def over(self, earlier: "ReadOptions") -> Self:
        """These options, with those of an earlier file wherever these say nothing."""
        inherited = {name: getattr(earlier, name) for name in earlier.model_fields_set - self.model_fields_set}
        for name in ("columns", "defaults", "where"):
            ours = getattr(self, name)
            if ours:
                said = set(map(fold, ours))
                theirs = {key: value for key, value in getattr(earlier, name).items() if fold(key) not in said}
                inherited[name] = theirs | ours
        return self.model_copy(update=inherited)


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
        """The exact count is checked once totals and unwanted rows are out."""
        unwanted = rows if options.where else RowRanges(options.skip_rows).count_up_to(rows) + _ROOM_FOR_TOTALS
        self.check_shape(max(0, rows - unwanted), columns)
        self.check_cells((rows - _ROOM_FOR_TOTALS) * columns)

    def check_cells(self, cells: int, cost: int = 1) -> None:
        if cells * cost > self.max_cells:
            raise TooLargeError(
                f"There are more cells, empty ones included, than the limit of {self.max_cells // cost:,}."
            )
