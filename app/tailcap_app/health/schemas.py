"""The answers to probes."""

from typing import Literal

from pydantic import BaseModel


class Health(BaseModel):
    """The API process answers."""

    status: Literal["ok"] = "ok"
    version: str


class Readiness(Health):
    """The store, the queue and a worker are all up."""

    workers: int
