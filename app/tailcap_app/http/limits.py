"""How large a body may be."""

from typing import NamedTuple

from tailcap.errors import TooLargeError
from tailcap_app.settings import Settings


class SizeLimit(NamedTuple):
    most: int
    what: str

    def check(self, size: int) -> None:
        if size > self.most:
            raise TooLargeError(f"{self.what} may have at most {self.most:,} bytes.")


def upload_limit(settings: Settings, is_json: bool) -> SizeLimit:
    """JSON takes many times its size in memory once it is parsed, so it has a lower limit."""
    if is_json and settings.max_json_upload_bytes < settings.max_upload_bytes:
        return SizeLimit(settings.max_json_upload_bytes, "A JSON upload (CSV and Parquet may be larger)")
    return SizeLimit(settings.max_upload_bytes, "An upload")
