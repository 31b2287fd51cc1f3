"""The flags that lay a table over the model, such as `--correlation`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from tailcap.errors import InputError
from tailcap.inputs.tables import Kind, TableOptions, laid_over, read_model_table
from tailcap.schema.base import Notice
from tailcap_app.cli.arguments import parse

_OPTIONS_HINT = "A table's options follow its name, as in 'FILE#sheet=2#unit=percent#skip_rows=12-'."


@dataclass(frozen=True)
class TableFile:
    kind: Kind
    path: Path
    options: dict[str, str]


def table_files(flags: Mapping[str, Any]) -> list[TableFile]:
    return [_table_file(kind, flags[kind]) for kind in get_args(Kind) if flags.get(kind)]


def _table_file(kind: Kind, word: str) -> TableFile:
    """`FILE#sheet=2#unit=percent`. Any other # is part of the file's name."""
    options = {}
    while "#" in word and (option := word.rpartition("#")[2].partition("="))[1]:
        options[option[0].replace("-", "_")] = option[2]
        word = word.rpartition("#")[0]
    return TableFile(kind, Path(word), options)


def with_tables(model: Any, files: list[TableFile]) -> tuple[dict[str, Any], list[Notice]]:
    """The model with each table laid over it, and the warnings from reading them."""
    if not isinstance(model, dict):
        raise InputError.at("/model", "The model must be a JSON object.")
    if {"curves", "spreads"} <= {file.kind for file in files}:
        raise InputError("A model takes --curves or --spreads, not both.")
    warnings = []
    for file in files:
        options = parse(TableOptions, file.options, f"the options for reading {file.path}")
        try:
            table = read_model_table(file.path, file.kind, options)
        except OSError as error:
            raise InputError(f"Cannot read {file.path}: {error.strerror}.") from error
        except InputError as error:
            hint = f"\n{_OPTIONS_HINT}" if "`" in error.detail else ""
            raise InputError(f"{file.path}: {error.detail}{hint}") from error
        model = laid_over(model, table.model)
        warnings += [Notice(code=note.code, detail=f"{file.path.name}: {note.detail}") for note in table.warnings]
    return model, warnings
