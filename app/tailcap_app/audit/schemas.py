"""An entry of the audit log."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field


class AuditEntry(BaseModel):
    """One change to the store."""

    model_config = ConfigDict(from_attributes=True)

    id: str
    created_at: datetime
    actor: str = Field(description="A key's name, or `local`, `command line` or `service`.", examples=["nightly"])
    action: str = Field(examples=["job.created"])
    subject: str = Field(description="The id of the resource, or the name of the key.")
    request_id: str | None
