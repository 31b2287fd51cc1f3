"""Turning an upload into what is stored.

A large one is read in a process of its own. There it holds no lock that other requests need, its memory goes back to
the system afterwards, and if memory runs out the API lives on.
"""

import errno
import io
import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import IO, Any

from pydantic import BaseModel, Field

from tailcap.documents import parse_json
from tailcap.errors import Fault, InputError, TooLargeError
from tailcap.portfolio import (
    Limits,
    Portfolio,
    ReadOptions,
    grouping_names,
    peek_columns,
    portfolio_from_records,
    read_portfolio,
    to_blob,
)
from tailcap.portfolio.vocabulary import guess_columns
from tailcap_app import logs
from tailcap_app.portfolios.like import options_like, with_inheritance_noted
from tailcap_app.portfolios.schemas import Columns, PortfolioSummary
from tailcap_app.problems import validate
from tailcap_app.processes import child_command, describe_exit
from tailcap_app.schemas import Id, Label
from tailcap_app.settings import MIB, Settings

Reading = tuple[dict[str, Any], IO[bytes]]  # a `PortfolioSummary` and the blob to store; or `Columns` and nothing

_SMALL_BYTES = 2 * MIB
_POLL_SECONDS = 0.01
_SMALL_CELLS = 2_000_000
_EXIT_NO_ROOM = os.EX_IOERR  # the child cannot say so in its answer, which is a file


class UploadOptions(ReadOptions):
    """How to read a book, and what to call it."""

    name: Label | None = None
    currency: Label | None = Field(None, description="Short for `currency` in `defaults`.")
    like: Id | None = Field(None, description="An earlier portfolio, whose options fill in those that are not given.")

    def for_reader(self) -> ReadOptions:
        options = {name: getattr(self, name) for name in ReadOptions.model_fields if name in self.model_fields_set}
        if self.currency:
            options["defaults"] = {**self.defaults, "currency": self.currency}
        return ReadOptions(**options)


class Order(BaseModel):
    """What to do with a body."""

    is_json: bool
    options: dict[str, Any]
    file_name: str | None
    headers_only: bool
    earlier: dict[str, Any] | None = None  # the options of the portfolio that `like` names


class EarlierNeededError(Exception):
    """The options name an earlier portfolio. Those in a JSON body show only once it is parsed, away from the store."""

    def __init__(self, portfolio_id: str) -> None:
        self.portfolio_id = portfolio_id


class _NotSmall(TooLargeError):
    """Within the service's limits so far, but too much for the API's own process."""


class _SmallLimits(Limits):
    """A few kilobytes of xlsx or Parquet can unfold to gigabytes, which shows only as they are read."""

    def check_bytes(self, size: int, what: str = "The file") -> None:
        super().check_bytes(size, what)
        if size > _SMALL_BYTES:
            raise _NotSmall(what)

    def check_cells(self, cells: int, cost: int = 1) -> None:
        super().check_cells(cells, cost)
        if cells * cost > _SMALL_CELLS:
            raise _NotSmall("The table")


def read_if_small(body: IO[bytes], order: Order, settings: Settings) -> Reading | None:
    """Read it in this process, unless it turns out to be large."""
    if body.seek(0, io.SEEK_END) <= _SMALL_BYTES:
        with suppress(_NotSmall):
            body.seek(0)
            return _read(body.read(), order, settings, _SmallLimits)
    return None


def _read(source: bytes | Path, order: Order, settings: Settings, kind: type[Limits]) -> Reading:
    records, given = None, order.options
    if order.is_json:
        records, in_body = _positions(
            parse_json(source if isinstance(source, bytes) else source.read_bytes(), settings.max_json_depth)
        )
        if twice := sorted(in_body.keys() & given.keys()):
            raise InputError.at(f"/{twice[0]}", f"{twice[0]} is given both in the query and in the body.")
        given = {**given, **in_body}
    options = validate(UploadOptions, given)
    if options.like and order.earlier is None:
        raise EarlierNeededError(options.like)
    reading = options_like(options.for_reader(), order.earlier)
    limits = kind(
        settings.max_positions, settings.max_factors, settings.max_upload_bytes, settings.max_json_upload_bytes
    )

    if order.headers_only:
        names = peek_columns(source, reading, limits) if records is None else [name for row in records for name in row]
        headers = list(dict.fromkeys(names))
        recognised, guessed = guess_columns(headers)
        return Columns(columns=headers, recognised=recognised, guessed=guessed).model_dump(), io.BytesIO()
    book = (
        read_portfolio(source, reading, limits) if records is None else portfolio_from_records(records, reading, limits)
    )
    del source, records
    book = with_inheritance_noted(book, options, reading)
    return _summary(book, options, reading, order.file_name), io.BytesIO(to_blob(book))


def _positions(document: Any) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    if not isinstance(document, dict) or not isinstance(document.get("positions"), list):
        raise InputError.at("/positions", 'A JSON upload is an object such as {"positions": [{"ead": 100, ...}]}.')
    records = document.pop("positions")
    for index, record in enumerate(records):
        if not isinstance(record, dict):
            raise InputError.at(f"/positions/{index}", "Each position is an object that has a member for each column.")
    return records, document


def _summary(book: Portfolio, options: UploadOptions, reading: ReadOptions, file_name: str | None) -> dict[str, Any]:
    dated = {"maturity", "expiry"} & book.columns  # otherwise `as_of` played no part in the reading
    return PortfolioSummary(
        name=options.name or file_name,
        file_name=file_name,
        as_of=options.as_of,
        currency=book.currency and book.currency.replace("\0", ""),  # PostgreSQL's text cannot hold that
        positions=len(book),
        obligors=len(book.obligor.names),
        exposure=book.exposure,
        sha256=book.sha256,
        options=reading.model_dump(mode="json", exclude_defaults=True, exclude=None if dated else {"as_of"}),
        groupings=grouping_names(book),
        warnings=list(book.warnings),
    ).model_dump(mode="json")


def read_apart(body: IO[bytes], order: Order, settings: Settings, abandoned: Event) -> Reading | None:
    """Read it in a child, which answers with a line of JSON and then the blob. None if the client left meanwhile."""
    if abandoned.is_set():
        return None
    answer = tempfile.TemporaryFile()  # noqa: SIM115 (the caller reads the blob from it)
    with tempfile.TemporaryFile() as instructions:
        instructions.write(order.model_dump_json().encode())
        instructions.seek(0)
        descriptors = [body.fileno(), answer.fileno()]
        body.seek(0)
        body.flush()
        arguments = child_command("tailcap_app.portfolios.ingest", *map(str, descriptors))
        with subprocess.Popen(arguments, stdin=instructions, pass_fds=descriptors) as child:
            while (code := child.poll()) is None:
                if abandoned.wait(_POLL_SECONDS):
                    child.kill()
                    answer.close()
                    return None
    if code == -signal.SIGKILL:
        raise TooLargeError("Reading this file took more memory than the service has.")
    if code == _EXIT_NO_ROOM:
        answer.close()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if code:
        raise RuntimeError(f"The file reader {describe_exit(code)}")
    answer.seek(0)
    head = json.loads(answer.readline())
    if "like" in head:
        raise EarlierNeededError(head["like"])
    if "faults" in head:
        kind = TooLargeError if head["too_large"] else InputError
        raise kind(head["detail"], [Fault(**fault) for fault in head["faults"]])
    return head, answer


def main(body_descriptor: str, answer_descriptor: str) -> None:
    try:
        _answer(body_descriptor, answer_descriptor)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        sys.exit(_EXIT_NO_ROOM)


def _answer(body_descriptor: str, answer_descriptor: str) -> None:
    settings = Settings()
    logs.configure(settings.log_level, settings.log_file)
    order = Order.model_validate_json(sys.stdin.buffer.read())
    with open(int(answer_descriptor), "wb") as answer:  # noqa: PTH123
        try:
            # By its path, a large CSV is read in pieces and never held whole.
            head, blob = _read(Path(f"/dev/fd/{body_descriptor}"), order, settings, Limits)
        except EarlierNeededError as needed:
            head, blob = {"like": needed.portfolio_id}, io.BytesIO()
        except InputError as error:
            faults = [fault.model_dump() for fault in error.faults]
            head, blob = (
                {"too_large": isinstance(error, TooLargeError), "detail": error.detail, "faults": faults},
                io.BytesIO(),
            )
        answer.write(json.dumps(head).encode() + b"\n")
        answer.write(blob.read())
