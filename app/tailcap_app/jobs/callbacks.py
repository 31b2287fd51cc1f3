"""Where a job's webhook may go, and its place in the outbox. `tailcap_worker.webhooks` delivers it."""

import json
from collections.abc import Collection
from typing import TYPE_CHECKING

from sqlalchemy.orm import Session

from tailcap.errors import InputError
from tailcap_app.jobs.schemas import JobSummary
from tailcap_app.store.tables import JobRow, WebhookRow, new_id

if TYPE_CHECKING:
    import httpx

_USUAL_PORTS = {"http": 80, "https": 443}


def allowed_url(text: str, hosts: Collection[str]) -> "httpx.URL":
    """Parsed by the client that will call it, so that the host that is checked is the host that is called."""
    import httpx  # slow to load, and most services have no webhooks

    try:
        url = httpx.URL(text)
        host = url.raw_host.decode()
    except (httpx.InvalidURL, ValueError):
        raise InputError.at("/callback_url", "callback_url is not a URL.") from None
    if url.scheme not in _USUAL_PORTS or not host or (url.port is not None and not 0 < url.port < 2**16):
        raise InputError.at("/callback_url", "callback_url must be an http or https URL.")
    if url.userinfo:
        raise InputError.at("/callback_url", "callback_url must hold no user or password. Check the signature instead.")
    host = f"[{host}]" if ":" in host else host
    if host not in hosts and (place := f"{host}:{url.port or _USUAL_PORTS[url.scheme]}") not in hosts:
        raise InputError.at("/callback_url", f"This service may not call {place}: it is not in TAILCAP_WEBHOOK_HOSTS.")
    return url


def add_to_outbox(session: Session, job: JobRow) -> None:
    """In the transaction that ends the job, so that neither happens without the other."""
    if job.callback_url:
        data = JobSummary.model_validate(job).model_dump(mode="json")
        body = json.dumps({"type": f"job.{job.status}", "timestamp": data["finished_at"], "data": data})
        session.add(
            WebhookRow(id=new_id("msg"), workspace=job.workspace, job_id=job.id, url=job.callback_url, body=body)
        )
