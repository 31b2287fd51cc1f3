"""Every setting of the service. Each comes from the environment variable TAILCAP_<NAME>."""

import hashlib
import os
import tempfile
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

MIB = 2**20
_LONGEST_SOCKET_PARENT = 50


class Settings(BaseSettings):
    """docs/operations.md says what each one does."""

    model_config = SettingsConfigDict(env_prefix="TAILCAP_", env_ignore_empty=True, hide_input_in_errors=True)

    data: Path = Path("tailcap-data")
    database_url: SecretStr | None = None
    redis_url: SecretStr | None = None
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(1, ge=0)
    threads: PositiveInt | None = None

    api_key: SecretStr | None = None
    cors_origins: Annotated[list[str], NoDecode] = []

    max_positions: PositiveInt = 10_000_000
    max_factors: PositiveInt = 500
    max_upload_bytes: PositiveInt = 2048 * MIB
    max_json_upload_bytes: PositiveInt = 256 * MIB
    max_request_bytes: PositiveInt = 16 * MIB
    max_json_depth: int = Field(16, ge=5, le=200)
    max_queued_jobs: PositiveInt = 1000
    max_job_seconds: float = Field(4 * 3600.0, gt=0, le=1e7)
    parallel_uploads: PositiveInt = 2
    cache_bytes: PositiveInt = 1024 * MIB

    lease_seconds: float = Field(10.0, ge=0.5)
    drain_seconds: PositiveFloat = 20.0
    retention_days: PositiveFloat | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_at_commas(cls, value: Any) -> Any:
        return [origin.rstrip("/") for origin in value.replace(",", " ").split()] if isinstance(value, str) else value

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @property
    def store_url(self) -> str:
        if self.database_url:
            return self.database_url.get_secret_value()
        return f"sqlite:///{quote(str(self.data.resolve() / 'tailcap.db'))}"

    @property
    def queue_url(self) -> str:
        return self.redis_url.get_secret_value() if self.redis_url else f"unix://{self.queue_socket}"

    @property
    def queue_socket(self) -> Path:
        """Where the embedded queue server listens: not in the data folder, as a socket's path must be short."""
        temporary = tempfile.gettempdir()
        parent = Path(temporary if len(os.fsencode(temporary)) <= _LONGEST_SOCKET_PARENT else "/tmp")
        digest = hashlib.sha256(os.fsencode(self.data.resolve())).hexdigest()[:12]
        return parent / f"tailcap-{os.getuid()}-{digest}" / "queue.sock"
