"""Looks through an xlsx package before calamine reads it.

Calamine gives an error cell, and a formula saved without its value, as empty. It also builds the whole rectangle of a
sheet in memory, and aborts the process if that does not fit. Both can only be seen in the XML.
"""

import copy
import posixpath
import re
import zipfile
from array import array
from collections.abc import Callable
from functools import cache
from xml.parsers import expat

from tailcap.errors import InputError
from tailcap.portfolio.cells.sheet import SPREADSHEET_ERROR, UNCALCULATED
from tailcap.portfolio.options import Limits

_WORKBOOK = "xl/workbook.xml"
_RELATIONS = "xl/_rels/workbook.xml.rels"
_STRINGS = "xl/sharedstrings.xml"
_CHUNK = 1 << 20
CELL_COST = 10  # a cell of a workbook takes about as much memory as this many of a CSV file
_Attributes = dict[str, str]


@cache
def _column_index(letters: str) -> int:
    if not (letters.isascii() and letters.isalpha() and len(letters) <= 3):
        raise ValueError("a cell has no valid address")
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()))) - 1


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _refuse_doctype(*_: object) -> None:
    raise InputError("The workbook holds a document type declaration, which no spreadsheet writes.")


class Package:
    """The zip that an xlsx file is."""

    def __init__(self, archive: zipfile.ZipFile, limits: Limits) -> None:
        self._archive, self._limits = archive, limits
        self._members = {member.filename.lower().replace("\\", "/"): member for member in archive.infolist()}
        if _WORKBOOK not in self._members:
            raise InputError("The file is a zip, but not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        self._check_size()
        self._string_lengths = self._measure_strings()

    def _check_size(self) -> None:
        """The sizes that a zip states give a quick answer; unpacking shows whether they are true."""
        self._limits.check_bytes(sum(member.file_size for member in self._archive.infolist()), "Unzipped, the file")
        for member in self._archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is packed in an unusual way")
            longer = copy.copy(member)
            longer.file_size += 1
            with self._archive.open(longer) as stream:
                while stream.read(_CHUNK):
                    if stream.tell() > member.file_size:
                        raise ValueError("a part is larger than the zip says")

    def _parse(
        self, path: str, start: Callable[[str, _Attributes], None], text: Callable[[str], None] | None = None
    ) -> None:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _refuse_doctype
        parser.StartElementHandler, parser.CharacterDataHandler = start, text
        with self._archive.open(self._members[path.lower()]) as stream:
            while chunk := stream.read(_CHUNK):
                parser.Parse(chunk)
        parser.Parse(b"", True)

    def _elements(self, path: str, name: str) -> list[_Attributes]:
        found = []

        def start(element: str, attributes: _Attributes) -> None:
            if _local(element) == name:
                found.append({_local(key): value for key, value in attributes.items()})

        self._parse(path, start)
        return found

    def _sheet_path(self, name: str) -> str:
        (sheet,) = (sheet for sheet in self._elements(_WORKBOOK, "sheet") if sheet["name"] == name)
        targets = {relation["Id"]: relation["Target"] for relation in self._elements(_RELATIONS, "Relationship")}
        return posixpath.normpath(posixpath.join("/xl", targets[sheet["id"]])).lstrip("/")

    def has_values(self, sheet_name: str) -> bool:
        def stop_at_value(element: str, attributes: _Attributes) -> None:
            if _local(element) in ("v", "is"):
                raise StopIteration

        try:
            self._parse(self._sheet_path(sheet_name), stop_at_value)
        except StopIteration:
            return True
        return False

    def survey(self, sheet_name: str) -> "Survey":
        """Raises TooLargeError if reading the sheet would pass a limit."""
        # Libraries that cannot calculate store 0 for a formula, and ask the spreadsheet to work it out on opening.
        pending = any(calc.get("fullCalcOnLoad") in ("1", "true") for calc in self._elements(_WORKBOOK, "calcPr"))
        survey = Survey(self._string_lengths, ("", "0") if pending else ("",), self._limits)
        self._parse(self._sheet_path(sheet_name), survey.start, survey.text)
        survey.finish_cell()
        return survey

    def _measure_strings(self) -> "array[int]":
        lengths = array("q")

        def start(element: str, attributes: _Attributes) -> None:
            if _local(element) == "si":
                lengths.append(0)
            # Calamine sets room aside for as many texts as the table claims to have.
            self._limits.check_cells(max(len(lengths), int(attributes.get("uniqueCount", 0))), CELL_COST)

        def text(characters: str) -> None:
            if lengths:
                lengths[-1] += len(characters)

        if _STRINGS in self._members:
            self._parse(_STRINGS, start, text)
        return lengths


class Survey:
    """What one sheet holds. Rows and columns count from 0."""

    def __init__(self, string_lengths: "array[int]", placeholders: tuple[str, ...], limits: Limits) -> None:
        self.height = self.width = self.hidden_rows = 0
        self.errors: dict[tuple[int, int], str] = {}
        self._string_lengths, self._placeholders, self._limits = string_lengths, placeholders, limits
        self._characters = 0
        self._row = self._column = -1
        self._kind: str | None = None
        self._element = self._value = ""
        self._has_formula = self._has_value = False

    def start(self, element: str, attributes: _Attributes) -> None:
        self._element = element = _local(element)
        if element == "c":
            self.finish_cell()
            self._kind = attributes.get("t")
            self._column += 1
            if address := attributes.get("r"):
                letters = address.rstrip("0123456789")
                self._row, self._column = int(address[len(letters) :]) - 1, _column_index(letters)
        elif element in ("v", "is"):
            self._has_value = True
        elif element == "f":
            self._has_formula = True
        elif element == "row":
            self.finish_cell()
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
            self.hidden_rows += attributes.get("hidden") in ("1", "true")
        elif element in ("extLst", "conditionalFormatting", "dataValidations"):  # these hold formulas too
            self.finish_cell()
            self._row = -1

    def text(self, characters: str) -> None:
        if self._element == "v" and len(self._value) < 100:
            self._value += characters.strip()

    def finish_cell(self) -> None:
        if (self._has_value or self._has_formula) and self._row >= 0:
            if self._kind == "e":
                self.errors[self._row, self._column] = (
                    self._value if re.match(SPREADSHEET_ERROR, self._value) else "#VALUE!"
                )
            elif self._kind == "s" and self._value:
                self._characters += self._string_lengths[int(self._value)]
                self._limits.check_bytes(self._characters, "Unpacked, the sheet")
            elif self._has_formula and self._value in self._placeholders and self._kind not in ("str", "inlineStr"):
                self.errors[self._row, self._column] = UNCALCULATED
            if self._row >= self.height or self._column >= self.width:
                self.height, self.width = max(self.height, self._row + 1), max(self.width, self._column + 1)
                self._limits.check_shape(0, self.width)
                self._limits.check_cells(self.height * self.width, CELL_COST)
        self._value, self._has_formula, self._has_value = "", False, False
