"""The container of stored blobs: a zip of a JSON manifest and compressed Arrow tables, each readable alone."""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

_MANIFEST = "manifest.json"


def pack(kind: str, version: int, details: Mapping[str, Any], tables: Iterable[tuple[str, pa.Table]]) -> bytes:
    """One blob that holds `details` and `tables`. The same content gives the same bytes."""
    blob = io.BytesIO()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with zipfile.ZipFile(blob, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps({"kind": kind, "format": version, **details}))
        for name, table in tables:
            with (
                archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member,
                pa.ipc.new_stream(member, table.schema, options=options) as writer,
            ):
                writer.write_table(table)
    return blob.getvalue()


class Archive:
    """A blob from `pack`, opened for reading. Raises ValueError if it is of another kind or format."""

    def __init__(self, blob: bytes, kind: str, version: int) -> None:
        try:
            self._members = zipfile.ZipFile(io.BytesIO(blob))
            self.details: dict[str, Any] = json.loads(self._members.read(_MANIFEST))
        except (zipfile.BadZipFile, KeyError) as error:
            raise ValueError(f"this is not a stored {kind}") from error
        if (self.details["kind"], self.details["format"]) != (kind, version):
            raise ValueError(
                f"this is a stored {self.details['kind']} of format {self.details['format']}; "
                f"this version of tailcap reads a {kind} of format {version}"
            )

    def table(self, name: str) -> pa.Table:
        options = pa.ipc.IpcReadOptions(use_threads=False)
        return pa.ipc.open_stream(self._members.read(name), options=options).read_all()
