"""Every setting of the service. Each comes from the environment variable TAILCAP_<NAME>."""

import base64
import hashlib
import os
import re
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import quote, urlsplit

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr, field_validator, model_validator
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

MIB = 2**20
_LONGEST_SOCKET_PARENT = 50
_SHORTEST_SECRET_BYTES = 16
_HOST_AND_PORT = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(:[0-9]{1,5})?")
_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)+", re.ASCII)
# Under a prefix that starts like a route, a path that has lost its prefix could not be told from one that has it.
_OWN_PATHS = ("v1", "jobs", "docs", "static", "static-offline-docs", "openapi.json", "healthz", "readyz", "metrics")


@lru_cache(maxsize=64)  # asked twice in each request to a service without keys
def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False


def is_safe_from_eavesdroppers(url: str) -> bool:
    parts = urlsplit(url)
    return bool(
        parts.hostname and (parts.scheme == "https" or (parts.scheme == "http" and is_loopback(parts.hostname)))
    )


def temporary_folder() -> str:
    """Python's own choice passes over a folder that is full, so processes would differ on where the socket is."""
    given = [os.environ.get(name) for name in ("TMPDIR", "TEMP", "TMP")]
    usable = (folder for folder in (*given, "/tmp", "/var/tmp") if folder and os.access(f"{folder}/.", os.W_OK))
    return os.path.abspath(next(usable, "."))  # noqa: PTH100 (links stay as they are, which keeps it short)


def _signing_keys(secrets: SecretStr) -> list[bytes]:
    """As Standard Webhooks writes them. There are two while one replaces the other."""
    words = [word.removeprefix("whsec_") for word in secrets.get_secret_value().replace(",", " ").split()]
    try:
        keys = [base64.b64decode(word + "=" * (-len(word) % 4), validate=True) for word in words]
    except ValueError:
        keys = []
    if min(map(len, keys), default=0) < _SHORTEST_SECRET_BYTES:
        raise ValueError(f"must be whsec_ and then at least {_SHORTEST_SECRET_BYTES} random bytes in base64")
    return keys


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
    max_horses: PositiveInt = 4

    api_key: SecretStr | None = None
    cors_origins: Annotated[list[str], NoDecode] = []
    root_path: str = ""

    oidc_issuer: str | None = None
    oidc_audience: str | None = None
    oidc_name_claim: str = "sub"
    oidc_role_claim: str = "roles"
    oidc_reader_role: str = "reader"
    oidc_writer_role: str = "writer"
    oidc_workspace_claim: str | None = None

    webhook_hosts: Annotated[list[str], NoDecode] = []
    webhook_secret: SecretStr | None = None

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
    log_file: Path | None = None

    @field_validator("cors_origins", "webhook_hosts", mode="before")
    @classmethod
    def _split_at_commas(cls, value: Any) -> Any:
        return [word.rstrip("/") for word in value.replace(",", " ").split()] if isinstance(value, str) else value

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @field_validator("port", mode="before")
    @classmethod
    def _not_from_kubernetes(cls, value: Any) -> Any:
        """It sets TAILCAP_PORT=tcp://ADDRESS:PORT in every pod of a namespace that has a Service named tailcap."""
        if isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://")):
            raise PydanticUseDefault
        return value

    @field_validator("root_path")
    @classmethod
    def _prefix(cls, value: str) -> str:
        path = f"/{value.strip('/')}".rstrip("/")
        if path and not _PREFIX.fullmatch(path):
            raise ValueError("must be a path such as /risk/tailcap")
        if path and (first := path.split("/")[1]) in _OWN_PATHS:
            raise ValueError(f"cannot start with /{first}, which is one of the service's own paths")
        return path

    @field_validator("oidc_issuer")
    @classmethod
    def _issuer(cls, value: str | None) -> str | None:
        if value and not is_safe_from_eavesdroppers(value):
            raise ValueError("must be an https URL")
        return value

    @field_validator("webhook_hosts")
    @classmethod
    def _hosts(cls, hosts: list[str]) -> list[str]:
        if wrong := [host for host in hosts if not _HOST_AND_PORT.fullmatch(host.lower())]:
            raise ValueError(f"{wrong[0]} is not a host such as hooks.example or hooks.example:8443")
        return [host.lower() for host in hosts]

    @field_validator("webhook_secret")
    @classmethod
    def _secret(cls, value: SecretStr | None) -> SecretStr | None:
        if value:
            _signing_keys(value)
        return value

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        for given, needed in (
            ("oidc_issuer", "oidc_audience"),
            ("oidc_audience", "oidc_issuer"),
            ("webhook_hosts", "webhook_secret"),
        ):
            if getattr(self, given) and not getattr(self, needed):
                raise ValueError(f"TAILCAP_{given.upper()} needs TAILCAP_{needed.upper()}")
        return self

    @property
    def has_credentials(self) -> bool:
        """Whether callers must identify themselves even if the store has no key."""
        return bool(self.api_key or self.oidc_issuer)

    @property
    def webhook_keys(self) -> list[bytes]:
        return _signing_keys(self.webhook_secret) if self.webhook_secret else []

    @property
    def serve_lock(self) -> Path:
        """The file that a `tailcap serve` with an embedded queue holds locked."""
        return self.data / "serve.lock"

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
        temporary = temporary_folder()
        parent = Path(temporary if len(os.fsencode(temporary)) <= _LONGEST_SOCKET_PARENT else "/tmp")
        digest = hashlib.sha256(os.fsencode(self.data.resolve())).hexdigest()[:12]
        return parent / f"tailcap-{os.getuid()}-{digest}" / "queue.sock"
