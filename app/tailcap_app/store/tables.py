"""The tables. A change here needs a revision in migrations/."""

import re
import secrets
import time
from datetime import UTC, date, datetime
from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    MetaData,
    Text,
    TypeDecorator,
    UniqueConstraint,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from tailcap_app.store import workspaces

Json = dict[str, Any]
ID = re.compile(r"[a-z]+_[0-9a-f]{28}")


def new_id(prefix: str) -> str:
    """Ids of a kind sort by their time of creation, so lists are paged by id."""
    return f"{prefix}_{time.time_ns() // 1000:014x}{secrets.token_hex(7)}"


def now() -> datetime:
    return datetime.now(UTC)


class UtcTime(TypeDecorator[datetime]):
    """SQLite keeps no time zone, so times go in as UTC and come out marked as such."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar = {str: Text, float: Double, datetime: UtcTime, Json: JSON(none_as_null=True)}


def _workspace(primary_key: bool = False) -> Mapped[str]:
    return mapped_column(
        primary_key=primary_key, default=workspaces.for_new_rows, server_default=workspaces.DEFAULT, sort_order=-1
    )


class Resource(Base):
    __abstract__ = True
    noun: ClassVar[str]

    id: Mapped[str] = mapped_column(primary_key=True, sort_order=-1)
    created_at: Mapped[datetime] = mapped_column(default=now, sort_order=-1)
    workspace: Mapped[str] = _workspace()


class Chunk(Base):
    """A piece of a blob."""

    __tablename__ = "chunks"

    blob_id: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
    workspace: Mapped[str] = _workspace()
    last: Mapped[bool]
    data: Mapped[bytes]


class PortfolioRow(Resource):
    __tablename__ = "portfolios"
    noun = "portfolio"

    created_by: Mapped[str]
    name: Mapped[str | None]
    file_name: Mapped[str | None]
    as_of: Mapped[date | None]
    currency: Mapped[str | None]
    positions: Mapped[int]
    obligors: Mapped[int]
    exposure: Mapped[float]
    sha256: Mapped[str]
    options: Mapped[Json]
    groupings: Mapped[list[str]] = mapped_column(JSON)
    warnings: Mapped[list[Json]] = mapped_column(JSON)
    blob_id: Mapped[str]


class ModelRow(Resource):
    __tablename__ = "models"
    noun = "model"

    created_by: Mapped[str]
    name: Mapped[str]
    model: Mapped[Json]


class CalibrationRow(Resource):
    """Parameters fitted to a history. The history is not kept, only its hash."""

    __tablename__ = "calibrations"
    noun = "calibration"

    created_by: Mapped[str]
    name: Mapped[str | None]
    kind: Mapped[str]
    sha256: Mapped[str]
    options: Mapped[Json]
    fit: Mapped[Json]


class FitRow(Resource):
    """A fit outlives its job and its portfolio, since it may serve tomorrow's book."""

    __tablename__ = "fits"
    __table_args__ = (UniqueConstraint("workspace", "key"),)
    noun = "fit"

    created_by: Mapped[str]
    key: Mapped[str]
    portfolio_id: Mapped[str] = mapped_column(index=True)
    job_id: Mapped[str]
    model: Mapped[Json]
    plan: Mapped[str]


class JobRow(Resource):
    __tablename__ = "jobs"
    # SQLite keeps added columns behind `request`, and reads all of that to reach them. Polls find theirs in the index.
    __table_args__ = (
        Index(None, "status", "workspace"),
        Index(None, "workspace", "id", "kind", "name"),
        Index(None, "workspace", "series"),
    )
    noun = "job"

    created_by: Mapped[str]
    request_id: Mapped[str | None]
    kind: Mapped[str] = mapped_column(server_default="capital")
    name: Mapped[str | None]
    series: Mapped[str | None]
    portfolio_id: Mapped[str] = mapped_column(ForeignKey("portfolios.id"), index=True)
    fit_id: Mapped[str | None]  # the one that its request names
    callback_url: Mapped[str | None]
    status: Mapped[str]
    attempts: Mapped[int]
    # How often a horse has died on it, and when last, on the database's clock.
    crashes: Mapped[int] = mapped_column(default=0)
    crashed_at: Mapped[float] = mapped_column(default=0.0)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    progress: Mapped[Json]
    error: Mapped[Json | None]
    request: Mapped[Json]


class PartOfJob(Base):
    __abstract__ = True

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True, sort_order=-1)


class SourceRow(PartOfJob):
    """An earlier job that this one is made from, and that cannot be deleted before it."""

    __tablename__ = "job_sources"

    source_id: Mapped[str] = mapped_column(ForeignKey("jobs.id"), primary_key=True, index=True)


class TaskRow(PartOfJob):
    """Work that one worker can take: a shard to run or, with no shard, the job's next step."""

    __tablename__ = "tasks"

    number: Mapped[int] = mapped_column(primary_key=True)
    shard: Mapped[Json | None]
    holder: Mapped[str | None]
    # These two are seconds on the database's clock, the only one that all hosts share.
    claimed_at: Mapped[float | None]
    lease_until: Mapped[float | None]
    losses: Mapped[int] = mapped_column(default=0)
    done_by: Mapped[str | None]
    seconds: Mapped[float | None]
    tally: Mapped[bytes | None] = mapped_column(deferred=True)  # what the shard gave


TASK_IS_FREE = TaskRow.holder.is_(None) & TaskRow.done_by.is_(None)


class RunRow(PartOfJob):
    """An unfinished job, as its last step left it."""

    __tablename__ = "runs"

    engine_version: Mapped[str]
    state: Mapped[Json | None]
    checkpoint: Mapped[bytes]


class ResultRow(PartOfJob):
    """The JSON text that callers get. Not every kind of job has a loss curve or a plan."""

    __tablename__ = "results"

    result: Mapped[str]
    distribution: Mapped[str | None]
    plan: Mapped[str | None]


class AttachmentRow(PartOfJob):
    """A large part of a result, such as its contributions."""

    __tablename__ = "attachments"

    name: Mapped[str] = mapped_column(primary_key=True)
    blob_id: Mapped[str]


class WebhookRow(Resource):
    """A call that is yet to be delivered. It outlives its job."""

    __tablename__ = "webhooks"
    noun = "webhook"

    job_id: Mapped[str]
    url: Mapped[str]
    body: Mapped[str]
    attempts: Mapped[int] = mapped_column(default=0)
    due_at: Mapped[float] = mapped_column(default=0.0, index=True)  # on the database's clock


class TotalRow(Base):
    """How many jobs ended in each way and within each span of time. Deleting a job leaves these as they are."""

    __tablename__ = "job_totals"

    workspace: Mapped[str] = _workspace(primary_key=True)
    status: Mapped[str] = mapped_column(primary_key=True)
    reason: Mapped[str] = mapped_column(primary_key=True)
    bucket: Mapped[str] = mapped_column(primary_key=True)
    jobs: Mapped[int]
    seconds: Mapped[float]


class KeyRow(Base):
    __tablename__ = "api_keys"
    __table_args__ = ({"info": {workspaces.SHARED: True}},)  # a caller's workspace is known only from its key

    name: Mapped[str] = mapped_column(primary_key=True)
    workspace: Mapped[str] = _workspace()
    role: Mapped[str]
    sha256: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
    revoked_at: Mapped[datetime | None]


class AuditRow(Resource):
    __tablename__ = "audit_log"
    __table_args__ = (Index(None, "workspace", "id"),)
    noun = "audit entry"

    actor: Mapped[str]
    action: Mapped[str]
    subject: Mapped[str] = mapped_column(index=True)
    request_id: Mapped[str | None]


class AnswerRow(Base):
    """The first answer to a POST with an Idempotency-Key."""

    __tablename__ = "idempotent_answers"

    workspace: Mapped[str] = _workspace(primary_key=True)
    caller: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)
    fingerprint: Mapped[str]
    status: Mapped[int]
    location: Mapped[str | None]
    body: Mapped[str]
