"""Delivers the outbox, as Standard Webhooks describes. Every supervisor with webhook hosts does, and they may overlap.

A row is deleted only after its receiver has answered 2xx, so a crash can repeat a call but never lose one.
"""

import asyncio
import base64
import hmac
import logging
import random
import ssl
import threading
import time
from collections import Counter
from collections.abc import Iterable
from datetime import timedelta
from urllib.parse import urlsplit

import httpx
from sqlalchemy import delete, select, update

from tailcap.errors import InputError
from tailcap.version import VERSION
from tailcap_app.jobs.callbacks import allowed_url
from tailcap_app.settings import Settings
from tailcap_app.store import resources
from tailcap_app.store.database import OUTAGE, Database, clock
from tailcap_app.store.tables import WebhookRow, now

ANSWER_SECONDS = 10
GIVE_UP_AFTER = timedelta(days=3)  # so that a receiver may be down over a weekend
_CLAIM_SECONDS = ANSWER_SECONDS + 5  # after which a call whose sender died is made again
_LONGEST_PAUSE_SECONDS = 900
_CALLS_TO_A_HOST = 8  # at once, so that a receiver that hangs holds up no other
_TICK_SECONDS = 0.2

log = logging.getLogger("tailcap.webhooks")


def run(settings: Settings, database: Database, stop: threading.Event) -> None:
    asyncio.run(_Courier(settings, database).work(stop))


def pause_after(attempts: int) -> float:
    """About 1, 2, 4, … seconds, scattered so that calls that failed together do not return together."""
    return min(2.0 ** min(attempts - 1, 30), _LONGEST_PAUSE_SECONDS) * random.uniform(0.8, 1.2)


class _Courier:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._hosts, self._keys, self._database = settings.webhook_hosts, settings.webhook_keys, database
        self._calls: dict[asyncio.Task[None], str] = {}  # those under way, with their host

    async def work(self, stop: threading.Event) -> None:
        async with httpx.AsyncClient(
            verify=ssl.create_default_context(),  # the system's, which has the bank's own CA
            trust_env=False,
            follow_redirects=False,
            timeout=None,
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=0),
        ) as client:
            while not stop.is_set():
                try:
                    for row in await asyncio.to_thread(self._claim, list(self._calls.values())):
                        call = asyncio.create_task(self._deliver(client, row))
                        self._calls[call] = _host(row.url)
                        call.add_done_callback(self._calls.pop)
                except OUTAGE:
                    pass  # the reconciler reports it
                except Exception:
                    if not stop.is_set():
                        log.exception("The outbox cannot be read, and will be tried again")
                pause = asyncio.create_task(asyncio.sleep(_TICK_SECONDS))
                await asyncio.wait([pause, *self._calls], return_when=asyncio.FIRST_COMPLETED)

    def _claim(self, busy_hosts: Iterable[str]) -> list[WebhookRow]:
        """Take the calls that are due, by making them due later."""
        calls, chosen = Counter(busy_hosts), []
        with self._database.read() as session:
            due = select(WebhookRow.id, WebhookRow.url).where(WebhookRow.due_at <= clock(session))
            for id, url in session.execute(due.order_by(WebhookRow.due_at, WebhookRow.id)):
                calls[_host(url)] += 1
                if calls[_host(url)] <= _CALLS_TO_A_HOST:
                    chosen.append(id)
        if not chosen:
            return []
        with self._database.write() as session:
            still_due = select(WebhookRow, clock(session)).where(
                WebhookRow.id.in_(chosen), WebhookRow.due_at <= clock(session)
            )
            claimed = session.execute(still_due.with_for_update(skip_locked=True)).all()
            for row, moment in claimed:
                row.attempts, row.due_at = row.attempts + 1, moment + _CLAIM_SECONDS
        return [row for row, _ in claimed]

    async def _deliver(self, client: httpx.AsyncClient, row: WebhookRow) -> None:
        failure = await self._call(client, row)
        about = {"job_id": row.job_id, "webhook_id": row.id, "attempts": row.attempts}
        if failure:
            log.warning("A webhook to %s failed: %s", _host(row.url), failure, extra=about)
        try:
            await asyncio.to_thread(self._settle, row, delivered=failure is None)
        except Exception as error:
            log.warning("A webhook's outcome could not be stored, so it will be sent again: %r", error, extra=about)

    async def _call(self, client: httpx.AsyncClient, row: WebhookRow) -> str | None:
        """Why it failed, if it did. The answer's body is never read."""
        try:
            url = allowed_url(row.url, self._hosts)  # the list may have changed since the job was accepted
            async with (
                asyncio.timeout(ANSWER_SECONDS),
                client.stream("POST", url, content=row.body, headers=self._headers(row)) as answer,
            ):
                return None if answer.is_success else f"it answered {answer.status_code}"
        except InputError as error:
            return error.detail
        except TimeoutError:
            return f"it did not answer within {ANSWER_SECONDS} seconds"
        except Exception as error:  # whatever a receiver does, the call must be rescheduled
            return repr(error)

    def _headers(self, row: WebhookRow) -> dict[str, str]:
        moment = str(int(time.time()))
        digests = (hmac.digest(key, f"{row.id}.{moment}.{row.body}".encode(), "sha256") for key in self._keys)
        return {
            "content-type": "application/json",
            "user-agent": f"tailcap/{VERSION}",
            "webhook-id": row.id,
            "webhook-timestamp": moment,
            "webhook-signature": " ".join(f"v1,{base64.b64encode(digest).decode()}" for digest in digests),
        }

    def _settle(self, row: WebhookRow, delivered: bool) -> None:
        with self._database.write() as session:
            if not delivered and now() - row.created_at < GIVE_UP_AFTER:
                mine = update(WebhookRow).filter_by(id=row.id, attempts=row.attempts)
                session.execute(mine.values(due_at=clock(session) + pause_after(row.attempts)))
            elif session.connection().execute(delete(WebhookRow).filter_by(id=row.id)).rowcount:
                action = "webhook.delivered" if delivered else "webhook.abandoned"
                resources.audit(session, resources.SERVICE, action, row.job_id, row.workspace)


def _host(url: str) -> str:
    """It is all of a URL that is logged, as the rest may hold a secret."""
    return urlsplit(url).netloc
