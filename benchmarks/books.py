"""The benchmark books, ready to run: those of `reference`, and other people's from folders.

A folder holds NAME.csv and NAME.model.json for each book that its references.json lists.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import reference.book
import tailcap
from reference.books import DESIGNS, figures, named_book
from tailcap.engine import Outcome
from tailcap.portfolio import Portfolio


@dataclass(frozen=True)
class Book:
    portfolio: Portfolio
    model: dict[str, Any]

    @classmethod
    def of(cls, book: reference.book.Book) -> "Book":
        return cls(tailcap.portfolio_from_table(book.columns), book.model)

    def run(self, *, fit: Any = None, threads: int | None = None, **request: Any) -> Outcome:
        asked = tailcap.Request.model_validate({"model": self.model, "seed": 1, **request})
        return tailcap.calculate(self.portfolio, asked, fit=fit, threads=threads)


@dataclass(frozen=True)
class Shelf:
    folders: tuple[Path, ...] = ()

    def third_party(self) -> dict[str, tuple[Path, dict[str, Any]]]:
        """Each book's file and figures. A folder cannot stand in for a book of ours."""
        return {
            name: (folder / f"{name}.csv", entry)
            for folder in self.folders
            for name, entry in json.loads((folder / "references.json").read_text()).items()
            if name not in DESIGNS
        }

    def references(self) -> dict[str, dict[str, Any]]:
        ours = {name: figures()[name] for name in DESIGNS if name in figures()}
        return ours | {name: entry for name, (_, entry) in self.third_party().items()}

    @cache  # noqa: B019  one shelf lasts as long as the process
    def __getitem__(self, name: str) -> Book:
        if name in DESIGNS:
            return Book.of(named_book(name))
        path, entry = self.third_party()[name]
        portfolio = tailcap.read_portfolio(path, tailcap.ReadOptions(**entry.get("upload", {})))
        return Book(portfolio, json.loads(path.with_suffix(".model.json").read_text()))
