"""Keeps a store written by this version, for later versions to open. Run it at each release:

python -m tests.support.record_store
"""

import gzip
import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from tailcap.version import VERSION
from tailcap_app.store import keys
from tailcap_app.store.tables import KeyRow
from tests.support import Service, loan_book

STORES = Path(__file__).parents[1] / "service" / "stores"
READER_KEY = "the-key-of-the-recorded-reader"
WRITER_KEY = "the-key-in-the-environment"
REQUEST = {"confidence": [0.99, 0.999], "precision": 0.02, "contributions": True, "seed": 1}


def record(folder):
    with Service(folder, api_key=WRITER_KEY) as service:
        with service.database.write() as session:
            session.add(KeyRow(name="auditor", role="reader", sha256=keys.digest(READER_KEY)))
        book = service.upload(loan_book(30), name="Recorded loans", as_of="2026-03-31", currency="EUR")
        model = service.client.post("/v1/models", json={"name": "Heavy tails", "type": "student_t", "dof": 8}).json()
        done = [service.submit(book, **REQUEST), service.submit(book, model_id=model["id"], **REQUEST)]
        for job_id in done:
            service.result(job_id)
    with Service(folder, api_key=WRITER_KEY, workers=0) as service:
        cancelled = service.submit(book)
        service.client.post(f"/v1/jobs/{cancelled}/cancel")
        paths = ["/v1/portfolios", f"/v1/portfolios/{book}/positions", "/v1/models", f"/v1/jobs/{cancelled}"]
        for job_id in done:
            paths += [f"/v1/jobs/{job_id}{part}" for part in ("", "/result", "/distribution", "/contributions")]
            paths.append(f"/v1/fits/{service.result(job_id)['run']['fit_id']}")
        answers = {path: service.get(path) for path in paths}
        queued = service.submit(book, **REQUEST | {"confidence": [0.995]})

    keep_store(folder, STORES / VERSION)
    keep_json({"succeeded": done, "queued": queued, "answers": answers}, STORES / VERSION / "expected.json.gz")


def keep_store(folder, kept):
    with closing(sqlite3.connect(folder / "data" / "tailcap.db")) as store:
        store.execute("VACUUM INTO ?", [str(folder / "copy.db")])
    kept.mkdir(parents=True)  # what a release recorded is never written over
    (kept / "tailcap.db.gz").write_bytes(gzip.compress((folder / "copy.db").read_bytes(), mtime=0))


def keep_json(document, path):
    path.write_bytes(gzip.compress(json.dumps(document).encode(), mtime=0))


def kept_json(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def restore(kept, data):
    """Put a kept store into a new data folder."""
    data.mkdir()
    (data / "tailcap.db").write_bytes(gzip.decompress((kept / "tailcap.db.gz").read_bytes()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        record(Path(temporary))
