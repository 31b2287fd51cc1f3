"""Large values, in chunks: neither database takes a gigabyte in one cell.

Each chunk has a transaction of its own, so that a large upload never keeps other writers waiting. A blob therefore
exists before the row that refers to it, and housekeeping removes those that no row came to claim.
"""

import io
from typing import IO

from sqlalchemy import delete, insert, select

from tailcap_app.problems import Refusal
from tailcap_app.store.database import Database
from tailcap_app.store.tables import Chunk, new_id

CHUNK_BYTES = 4 * 2**20


def put(database: Database, source: IO[bytes]) -> str:
    blob_id, number, data = new_id("blob"), 0, source.read(CHUNK_BYTES)
    while True:
        following = source.read(CHUNK_BYTES)
        with database.write() as session:
            session.execute(insert(Chunk).values(blob_id=blob_id, number=number, last=not following, data=data))
        if not following:
            return blob_id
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
