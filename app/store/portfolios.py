"""Stored portfolios: a row that describes each, and its positions as one blob."""

from sqlalchemy import func, select

from app.cache import SizedCache
from app.problems import Refusal
from app.store import blobs, resources
from app.store.database import Database
from app.store.tables import JobRow, PortfolioRow
from tailcap.portfolio import Portfolio, from_blob

_ARRAY_BYTES = 120  # for each position once loaded, also in the absent columns that a blob leaves out


class Books:
    """Loads portfolios, and keeps the latest in memory. They never change, so none goes stale."""

    def __init__(self, database: Database, cache_bytes: int) -> None:
        self._database = database
        self._cache = SizedCache[Portfolio](cache_bytes)

    def load(self, row: PortfolioRow) -> Portfolio:
        def read() -> tuple[Portfolio, int]:
            blob = blobs.get(self._database, row.blob_id)
            return from_blob(blob), len(blob) + _ARRAY_BYTES * row.positions

        return self._cache.get(row.id, read)


def delete(database: Database, portfolio_id: str, actor: str) -> None:
    with database.write() as session:
        row = resources.get(session, PortfolioRow, portfolio_id, lock=True)
        if jobs := session.scalar(select(func.count()).where(JobRow.portfolio_id == row.id)):
            raise Refusal(409, f"Jobs refer to this portfolio ({jobs} in all). Delete them first.", "portfolio-in-use")
        resources.remove(session, row, actor)
    blobs.discard(database, row.blob_id)
