#!/usr/bin/env python3
"""Upload tonight's book, calculate its capital, and file the report. It needs only Python's standard library.

    python examples/nightly_report.py examples/loans.csv --model examples/loans.model.json --out reports

TAILCAP_API_KEY is sent if it is set. Running it again for the same day and files starts no second job: every POST
carries an idempotency key, so it is also safe to retry one whose answer was lost.
It exits with 1 if there is no result, and with 3 if capital is over --limit.
"""

import argparse
import hashlib
import json
import os
import sys
import time
import urllib.error
import urllib.request
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

RETRY_SECONDS = (1, 2, 5, 10, 30)
BUSY = (429, 502, 503, 504)
OVER_LIMIT = 3


class Service:
    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        key = os.environ.get("TAILCAP_API_KEY")
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}

    def get(self, path: str, **query: object) -> bytes:
        return self._send(urllib.request.Request(f"{self.url}{path}?{urlencode(query)}", headers=self.headers))

    def post(self, path: str, body: bytes, content_type: str, **query: object) -> Any:
        target = f"{path}?{urlencode(query)}"
        key = hashlib.sha256(target.encode() + body).hexdigest()
        headers = {**self.headers, "Content-Type": content_type, "Idempotency-Key": key}
        return json.loads(self._send(urllib.request.Request(self.url + target, body, headers)))

    def _send(self, request: urllib.request.Request) -> bytes:
        pauses = iter(RETRY_SECONDS)
        while True:
            try:
                with urllib.request.urlopen(request, timeout=600) as answer:
                    return bytes(answer.read())
            except urllib.error.HTTPError as error:
                is_problem = error.headers.get_content_type() == "application/problem+json"
                reason = describe(json.load(error)) if is_problem else str(error)
                if error.code not in BUSY:
                    sys.exit(reason)
            except OSError as error:
                reason = f"{self.url} cannot be reached: {error}"
            if (pause := next(pauses, None)) is None:
                sys.exit(reason)
            print(f"{reason} Trying again in {pause} s.", file=sys.stderr)
            time.sleep(pause)


def describe(problem: dict[str, Any]) -> str:
    faults = (", ".join(f"{name}: {value}" for name, value in fault.items()) for fault in problem.get("errors", []))
    return "\n  ".join([problem["detail"], *faults])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("book", type=Path, help="the positions: CSV, xlsx or Parquet")
    parser.add_argument("--model", type=Path, help="a model as JSON; the Gaussian copula if left out")
    parser.add_argument("--url", default=os.environ.get("TAILCAP_URL", "http://127.0.0.1:8000"), help="or TAILCAP_URL")
    parser.add_argument("--as-of", type=date.fromisoformat, default=date.today(), help="today if left out")
    parser.add_argument("--confidence", type=float, default=0.999)
    parser.add_argument("--limit", type=float, help="the most economic capital that is acceptable")
    parser.add_argument("--out", type=Path, default=Path("reports"), help="gets a folder for each day")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    service = Service(arguments.url)

    book, labels = arguments.book.read_bytes(), {"name": arguments.book.stem, "as_of": arguments.as_of}
    portfolio = service.post("/v1/portfolios", book, "application/octet-stream", **labels)
    request = {
        "portfolio_id": portfolio["id"],
        "model": json.loads(arguments.model.read_bytes()) if arguments.model else {"type": "gaussian"},
        "confidence": [arguments.confidence],
        "contributions": True,
        # The same seed every night, so that a book that has not moved gives a figure that has not moved.
        "seed": 1,
    }
    job = service.post("/v1/jobs", json.dumps(request).encode(), "application/json")
    path = f"/v1/jobs/{job['id']}"
    while job["status"] in ("queued", "running"):
        job = json.loads(service.get(path, wait=60))
    if job["status"] != "succeeded":
        sys.exit(describe(job["error"]) if job["error"] else f"The job was {job['status']}.")

    files = {
        "result.json": service.get(f"{path}/result"),
        "report.html": service.get(f"{path}/report", format="html"),
        "report.xlsx": service.get(f"{path}/report", format="xlsx"),
        "contributions.csv": service.get(f"{path}/contributions", by="obligor", format="csv"),
    }
    folder = arguments.out / str(arguments.as_of)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)

    result = json.loads(files["result.json"])
    capital = result["levels"][0]["economic_capital"]
    print("Economic capital {value:,.0f} (95% interval {low:,.0f} to {high:,.0f})".format(**capital))
    for warning in result["warnings"]:
        print(f"Warning: {warning['detail']}")
    print(f"Filed in {folder}")
    if arguments.limit is not None and capital["value"] > arguments.limit:
        print(f"Capital is over the limit of {arguments.limit:,.0f}.", file=sys.stderr)
        sys.exit(OVER_LIMIT)


if __name__ == "__main__":
    try:
        main()
    except (OSError, json.JSONDecodeError) as failure:
        sys.exit(f"Error: {failure}")
