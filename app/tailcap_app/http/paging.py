"""The query of a list, and its two kinds of page."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, TypeVar

from fastapi import Query
from pydantic import Field
from sqlalchemy import ColumnElement
from sqlalchemy.sql.base import ExecutableOption

from tailcap.schema.base import Input
from tailcap_app.schemas import Page
from tailcap_app.store import resources
from tailcap_app.store.database import Database
from tailcap_app.store.resources import Row

Item = TypeVar("Item")
Filter = Annotated[str, Field(max_length=200, pattern=r"^[^\x00]*$")]


class Paging(Input):
    page_size: int = Field(100, ge=1, le=10_000)
    page_token: str | None = Field(None, description="The `next_page_token` of the page before.")

    def of_rows(
        self,
        database: Database,
        table: type[Row],
        view: Callable[[Row], Item],
        *filters: ColumnElement[bool],
        loading: Sequence[ExecutableOption] = (),
    ) -> Page[Item]:
        with database.read() as session:
            rows, token = resources.page(session, table, self.page_size, self.page_token, *filters, loading=loading)
        return Page(items=[view(row) for row in rows], next_page_token=token)

    def span(self, length: int) -> tuple[int, int, str | None]:
        """Start, stop and the next token, in a sequence that never changes."""
        match = re.fullmatch(r"row_([0-9]{1,12})", self.page_token or "row_0")
        if match is None or (start := int(match[1])) > length:
            raise resources.bad_page_token()
        stop = min(start + self.page_size, length)
        return start, stop, f"row_{stop}" if stop < length else None


PageQuery = Annotated[Paging, Query()]
