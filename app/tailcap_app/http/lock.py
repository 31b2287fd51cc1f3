"""Whether the service asks for a key."""

from tailcap_app.http.batches import Batches
from tailcap_app.settings import Settings
from tailcap_app.store import keys
from tailcap_app.store.database import Database


class Lock:
    def __init__(self, settings: Settings, database: Database) -> None:
        self.known_closed = settings.has_credentials
        self._database, self._any_key = database, Batches(self._read)

    async def is_closed(self) -> bool:
        if not self.known_closed and await self._any_key.get(None):
            self.known_closed = True  # for good: keys are revoked, never deleted
        return self.known_closed

    def _read(self, _: list[None]) -> dict[None, bool]:
        with self._database.read() as session:
            return {None: keys.any_exists(session)}
