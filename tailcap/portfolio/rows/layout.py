"""Decides which column of a file means what."""

from collections import defaultdict
from dataclasses import replace

from tailcap.errors import Fault, TooLargeError
from tailcap.portfolio.cells.headers import distinct_headers
from tailcap.portfolio.cells.sheet import Column, Sheet, Unit, listing, mapping, pointer_token, quoted, refusal, trim
from tailcap.portfolio.options import Limits, ReadOptions
from tailcap.portfolio.rows.header_warnings import NO_HEADER_CURE, header_is_like_a_row, header_warnings
from tailcap.portfolio.vocabulary import (
    RECOVERY,
    column_name,
    has_meaning,
    is_weight,
    quantity,
    resembles,
    says_percent,
    says_recovery,
    synonym_of,
)
from tailcap.schema.base import Notice


class Layout:
    """The columns of a sheet by our names: first as `columns` says, then by header, then by synonym."""

    def __init__(self, sheet: Sheet, options: ReadOptions, limits: Limits) -> None:
        self.columns: dict[str, Column] = {}
        self.defaults: dict[str, tuple[str, str | float]] = {}  # our name to the caller's spelling and value
        self.from_recovery = False  # whether the cells and the default of `lgd` are recovery rates
        self.warnings: list[Notice] = []
        self._sheet, self._options = sheet, options
        self._headers = distinct_headers(sheet.headers)
        self._places = {column_name(header): place for place, header in enumerate(self._headers)}
        self._faults: list[Fault] = []

        settled = {place for header in options.ignore for place in self._find(header, "/ignore")}
        settled |= self._take_mapped()
        self._take_by_header(settled)
        self._take_synonyms()
        self._take_recovery()
        self._take_defaults()
        self._take_units()
        self._check_counts(limits)
        if self._faults:
            raise refusal(self._faults)
        self.warnings += header_warnings(sheet, self.columns, options)

    def require_essentials(self) -> None:
        """Refuse a sheet that lacks a required column once, not in every row."""
        for choices in (("ead",), ("lgd",), ("pd", "rating")):
            if not any(name in self.columns or name in self.defaults for name in choices):
                tags = [column.header for name, column in self.columns.items() if not has_meaning(name)]
                likely = [mapping(name, tag) for tag in tags if (name := resembles(tag) or "") in choices]
                likely += [mapping(RECOVERY, tag) for tag in tags if "lgd" in choices and says_recovery(tag)]
                self._refuse(
                    choices[0],
                    f"there is no column {' or '.join(choices)}. Name the column that holds it with "
                    f"{likely[0] if likely else '`columns`'}, or give a value in `defaults`. "
                    f"The columns are {listing(self._headers)}{self._way_out()}",
                )
        if self._faults:
            raise refusal(self._faults)

    def _way_out(self) -> str:
        """What to try if the headers themselves were misread."""
        if len(self._headers) == 1 and " " in self._headers[0]:
            return ". If blanks part the cells, set the option `separator` to 'space'"
        return f". {NO_HEADER_CURE}" if header_is_like_a_row(self._sheet, {}, self._options) else ""

    def _refuse(self, header: str, detail: str) -> None:
        self._faults.append(self._sheet.column_fault(header, detail))

    def _find(self, header: str, pointer: str) -> list[int]:
        """The place of a column that an option names, or of all that share the header."""
        name = column_name(header)
        if name in self._places:
            return [self._places[name]]
        places = [place for place, other in enumerate(self._sheet.headers) if column_name(trim(other)) == name]
        if not places:
            detail = f"there is no column {quoted(header)}. The columns are {listing(self._headers)}{self._way_out()}"
            self._faults.append(Fault(pointer=pointer, detail=detail))
        return places

    def _column(self, place: int, title: str) -> Column:
        return Column(self._headers[place], title.strip(), self._sheet.cells[place])

    def _take_mapped(self) -> set[int]:
        taken = set()
        for title, header in self._options.columns.items():
            pointer = f"/columns/{pointer_token(title)}"
            name = synonym_of(title) or column_name(title)
            places = self._find(header, pointer)
            if name in self.columns or not name:
                self._faults.append(Fault(pointer=pointer, detail=f"{quoted(title)} is empty or given twice"))
            elif len(places) == 1:
                self.columns[name] = self._column(places[0], title)
                taken.add(places[0])
        return taken

    def _take_by_header(self, settled: set[int]) -> None:
        sharing = defaultdict(list)
        for place, header in enumerate(self._sheet.headers):
            if trim(header):
                sharing[column_name(trim(header))].append(place)
            elif place not in settled and not self._sheet.cells[place].is_empty:
                self._pass_over_unnamed(place)
        for name, places in sharing.items():
            free = [place for place in places if place not in settled]
            if name in self.columns:
                for place in free:
                    detail = (
                        f"Column {quoted(self._headers[place])} is not read: `columns` takes {quoted(name)} "
                        f"from {quoted(self.columns[name].header)}."
                    )
                    self.warnings.append(Notice(code="column_not_read", detail=detail))
            elif len(free) > 1:
                self._refuse(
                    trim(self._sheet.headers[free[0]]),
                    f"duplicate header: it stands in columns {' and '.join(str(place + 1) for place in free[:9])}. "
                    f"Choose one with {mapping(name, self._headers[free[0]])}, or leave the others out with `ignore`",
                )
            elif free:
                self.columns[name] = self._column(free[0], trim(self._sheet.headers[free[0]]))

    def _pass_over_unnamed(self, place: int) -> None:
        header = self._headers[place]
        if place == 0:  # the index that pandas and R write
            detail = f"The first column has no header and is not read. {mapping('id', header)} makes it the id."
            self.warnings.append(Notice(code="column_not_read", detail=detail))
        else:
            row = self._sheet.rows[self._sheet.cells[place].given][0]
            self._refuse(
                header,
                f"the column has no header, but row {row} has a value in it. If no cell has slipped, "
                f"name it with {mapping('NAME', header)} or leave it out with `ignore`",
            )

    def _take_synonyms(self) -> None:
        candidates = defaultdict(list)
        for tag, column in self.columns.items():
            name = None if has_meaning(tag) or column.cells.is_empty else synonym_of(tag)
            if name and name not in self.columns:
                candidates[name].append(tag)
        for name, tags in candidates.items():
            headers = [self.columns[tag].header for tag in tags]
            if len(tags) > 1:
                self._refuse(
                    headers[0], f"each of {listing(headers)} could be {name}. Choose with {mapping(name, headers[0])}"
                )
                continue
            self.columns[name] = self.columns.pop(tags[0])
            detail = (
                f"Column {quoted(headers[0])} was read as {name}. "
                f"To keep it as a tag, rename it with {mapping('NAME', headers[0])}."
            )
            self.warnings.append(Notice(code="column_synonym", detail=detail))

    def _take_recovery(self) -> None:
        """A recovery rate that `columns` or `defaults` names stands in for an lgd that the book does not have."""
        is_mapped = RECOVERY in self.columns and RECOVERY in map(column_name, self._options.columns)
        defaults = {self._our_name(title) for title in self._options.defaults}
        if "lgd" not in self.columns and "lgd" not in defaults:
            self.from_recovery = is_mapped or (RECOVERY in defaults and RECOVERY not in self.columns)
            if is_mapped:
                self.columns["lgd"] = replace(self.columns.pop(RECOVERY), is_recovery=True)
        elif is_mapped:
            detail = f"Column {quoted(self.columns[RECOVERY].header)} is kept as a tag, since the book has an lgd."
            self.warnings.append(Notice(code="column_not_read", detail=detail))

    def _our_name(self, word: str) -> str:
        """Options may call a column by our name or by the file's."""
        name = column_name(word)
        if name == RECOVERY and self.from_recovery:
            return "lgd"
        if name in self.columns or has_meaning(name):
            return name
        by_header = (ours for ours, column in self.columns.items() if column_name(column.header) == name)
        return next(by_header, synonym_of(word) or name)

    def _take_defaults(self) -> None:
        for title, value in self._options.defaults.items():
            name, pointer = self._our_name(title), f"/defaults/{pointer_token(title)}"
            if name in self.defaults:
                self._faults.append(Fault(pointer=pointer, detail=f"{quoted(name)} has two defaults"))
            elif has_meaning(name) or name in self.columns:
                self.defaults[name] = (title, value)
            else:
                hint = f"; did you mean {meant}?" if (meant := resembles(title)) else ""
                detail = f"{quoted(title)} is neither a column with a meaning nor a column of the file{hint}"
                self._faults.append(Fault(pointer=pointer, detail=detail))

    def _take_units(self) -> None:
        ratios = [name for name in self.columns if (numbers := quantity(name)) and numbers.kind == "ratio"]
        units: dict[str, Unit] = {
            name: "percent_by_header" for name in ratios if says_percent(self.columns[name].header)
        }
        said: dict[str, Unit] = {"percent": "percent", "fractions": "fraction"}
        for option, unit in said.items():
            for word in getattr(self._options, option):
                name = self._our_name(word)
                if name not in ratios:
                    detail = f"{quoted(word)} is not a column of the file that can hold percentages"
                    self._faults.append(Fault(pointer=f"/{option}", detail=detail))
                elif (units.get(name), unit) == ("percent", "fraction"):
                    self._faults.append(Fault(pointer=f"/{option}", detail=f"{quoted(word)} is also in `percent`"))
                else:
                    units[name] = unit
        self.columns |= {name: replace(self.columns[name], unit=unit) for name, unit in units.items()}

    def _check_counts(self, limits: Limits) -> None:
        names = self.columns.keys() | self.defaults.keys()
        factors, tags = sum(map(is_weight, names)), sum(not has_meaning(name) for name in names)
        if factors > limits.max_factors:
            raise TooLargeError(f"There are {factors:,} factors; the limit is {limits.max_factors:,}.")
        if tags > limits.max_tags:
            raise TooLargeError(f"There are {tags:,} tags; the limit is {limits.max_tags:,}.")
