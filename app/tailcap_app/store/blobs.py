"""Large values, in chunks: neither database takes a gigabyte in one cell.

Each chunk has a transaction of its own, so that a large upload never keeps other writers waiting. A blob therefore
exists before the row that refers to it, and housekeeping removes those that no row came to claim.
"""

import io
from contextlib import suppress
from typing import IO

from sqlalchemy import delete, insert, select

from tailcap_app.problems import Refusal
from tailcap_app.store.database import OUTAGE, Database
from tailcap_app.store.outages import Cause, cause_of
from tailcap_app.store.tables import Chunk, new_id

CHUNK_BYTES = 4 * 2**20


def put(database: Database, source: IO[bytes]) -> str:
    """From the source's present position to its end."""
    blob_id, start = new_id("blob"), source.tell()
    database.check_writable(source.seek(0, io.SEEK_END) - start)
    source.seek(start)
    try:
        _write(database, blob_id, source)
    except OUTAGE as error:
        if cause_of(error) in (Cause.FULL, Cause.FAILING):  # so its first chunks cannot wait for housekeeping
            with suppress(*OUTAGE):
                discard(database, blob_id)
        raise
    return blob_id


def _write(database: Database, blob_id: str, source: IO[bytes]) -> None:
    number, data = 0, source.read(CHUNK_BYTES)
    while True:
        following = source.read(CHUNK_BYTES)
        with database.write() as session:
            session.execute(insert(Chunk).values(blob_id=blob_id, number=number, last=not following, data=data))
        if not following:
            return
        number, data = number + 1, following


def get(database: Database, blob_id: str) -> bytes:
    whole, number, last = io.BytesIO(), 0, False
    while not last:
        with database.read() as session:
            chunk = session.execute(select(Chunk.data, Chunk.last).filter_by(blob_id=blob_id, number=number)).first()
        if chunk is None:
            raise Refusal(404, "It was deleted while it was being read.")
        whole.write(chunk.data)
        number, last = number + 1, chunk.last
    return whole.getvalue()


def discard(database: Database, blob_id: str) -> None:
    with database.read() as session:
        numbers = session.scalars(select(Chunk.number).filter_by(blob_id=blob_id)).all()
    for number in numbers:
        with database.write() as session:
            session.execute(delete(Chunk).filter_by(blob_id=blob_id, number=number))
