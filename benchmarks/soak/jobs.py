"""The soak's questions, and a careful client that asks them."""

import uuid
from typing import Any, NamedTuple

import httpx

from tailcap_app.jobs.kinds import KINDS
from tests.support import Service, loan_book, until

_PATIENCE_SECONDS = 180
_DIFFER_BETWEEN_RUNS = {"seconds", "job_id", "fit_id", "portfolio_id", "from_job", "to_job"}


class Question(NamedTuple):
    kind: str
    body: dict[str, Any]


def questions(service: Service) -> list[Question]:
    """The first is long enough for several shards, and the second as short as a job can be."""
    book, later = ({"portfolio_id": service.upload(loan_book(size)), "seed": 1} for size in (2000, 2100))
    sampled = {"method": "mean_shift", "scenarios": 20_000}
    bodies: dict[str, list[dict[str, Any]]] = {
        "capital": [
            book | {"method": "plain", "scenarios": 250_000},
            book | {"method": "plain", "scenarios": 1000},
            book | {"precision": 0.01, "contributions": True},
            book | sampled | {"confidence": [0.99, 0.999], "contributions": True},
            book | sampled | {"changes": {"remove": ["L1", "L2"]}},
        ],
        "stress": [book | sampled | {"cases": [{"name": id, "changes": {"remove": [id]}} for id in ("L1", "L2")]}],
        "attribution": [
            {
                end: service.ended(service.submit(**of | sampled))["id"]
                for end, of in [("from_job", book), ("to_job", later)]
            }
        ],
    }
    return [Question(kind, body) for kind in KINDS for body in bodies[kind]]


def _ask(service: Service, method: str, path: str, **options: Any) -> Any:
    """Again and again until there is an answer. Any error but 503 ends the soak."""

    def attempt() -> Any:
        answer = service.client.request(method, path, **options)
        return None if answer.status_code == 503 else answer.raise_for_status().json()

    return until(attempt, _PATIENCE_SECONDS, httpx.TransportError, pause=0.1)


def submit(service: Service, question: Question, **more: str) -> str:
    path, headers = KINDS[question.kind].submit.path, {"Idempotency-Key": str(uuid.uuid4())}
    return str(_ask(service, "POST", path, json=question.body | more, headers=headers)["id"])


def wait_for(service: Service, job_id: str) -> None:
    until(lambda: _ask(service, "GET", f"/v1/jobs/{job_id}?wait=10")["finished_at"], _PATIENCE_SECONDS)


def outcome(service: Service, job_id: str) -> object:
    """All that a job gave, without what may differ between two runs."""
    job = service.ended(job_id)
    if job["status"] != "succeeded":
        return job["error"]
    parts = [service.get(KINDS[job["kind"]].fetch.path.format(job_id=job_id))]
    if job["kind"] == "capital":
        parts.append(service.get(f"/v1/jobs/{job_id}/distribution"))
        if job["request"]["contributions"]:
            parts.append(service.client.get(f"/v1/jobs/{job_id}/contributions?format=csv").raise_for_status().text)
    return _figures(parts)


def _figures(node: Any) -> Any:
    if isinstance(node, dict):
        return {name: _figures(value) for name, value in node.items() if name not in _DIFFER_BETWEEN_RUNS}
    return [_figures(item) for item in node] if isinstance(node, list) else node
