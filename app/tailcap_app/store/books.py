"""The positions of stored portfolios, as arrays."""

from tailcap.portfolio import Portfolio, from_blob
from tailcap_app.cache import SizedCache
from tailcap_app.store import blobs
from tailcap_app.store.database import Database
from tailcap_app.store.tables import PortfolioRow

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
