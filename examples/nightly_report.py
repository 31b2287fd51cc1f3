#!/usr/bin/env python3
"""A quarter's pipeline: upload, capital, attribution, stresses, limits, pack. It needs only the standard library.

    python examples/nightly_report.py examples/loans.csv --model examples/loans.model.json --out reports
        --stresses examples/loans.stresses.json --limits examples/loans.limits.json --by sector

The move in capital is attributed from the latest earlier day of the same series, if there is one.
TAILCAP_API_KEY is sent if it is set. Running it again for the same day and files starts no second job: every POST
carries an idempotency key, so it is also safe to retry one whose answer was lost.
It exits with 1 if there is no result, and with 3 if capital is over --limit or one of --limits is breached.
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
from urllib.parse import quote, urlencode

RETRY_SECONDS = (1, 2, 5, 10, 30)
BUSY = (429, 502, 503, 504)
OVER_LIMIT = 3


class ServiceError(Exception):
    """A refusal, a job that failed, or no answer."""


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

    def run(self, path: str, request: dict[str, Any]) -> str:
        """Post a job of any kind and wait for it. Gives its id."""
        job = self.post(path, json.dumps(request).encode(), "application/json")
        while job["status"] in ("queued", "running"):
            job = json.loads(self.get(f"/v1/jobs/{job['id']}", wait=60, view="status"))
        if job["status"] != "succeeded":
            raise ServiceError(describe(job["error"]) if job["error"] else f"The job was {job['status']}.")
        return str(job["id"])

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
                    raise ServiceError(reason) from None
            except OSError as error:
                reason = f"{self.url} cannot be reached: {error}"
            if (pause := next(pauses, None)) is None:
                raise ServiceError(reason)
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
    parser.add_argument("--limits", type=Path, help='{"limits": [...]}, as a job takes them')
    parser.add_argument("--stresses", type=Path, help='{"cases": [...]}, as a stress takes them')
    parser.add_argument("--series", help="the book's name without its suffix if left out")
    parser.add_argument("--by", help="a tag by which to split the move in capital")
    parser.add_argument("--out", type=Path, default=Path("reports"), help="gets a folder for each day")
    return parser.parse_args()


class Pipeline:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments, self.service = arguments, Service(arguments.url)
        self.series, self.folder = arguments.series or arguments.book.stem, arguments.out / str(arguments.as_of)
        self.parts: dict[str, str] = {}  # the jobs of this run that go into its pack, whatever else has run since

    def upload(self) -> dict[str, Any]:
        """Gives what the requests about the book have in common."""
        given = self.arguments
        labels = {"name": given.book.stem, "as_of": given.as_of}
        portfolio = self.service.post("/v1/portfolios", given.book.read_bytes(), "application/octet-stream", **labels)
        return {
            "portfolio_id": portfolio["id"],
            "model": json.loads(given.model.read_bytes()) if given.model else {"type": "gaussian"},
            "confidence": [given.confidence],
            # The same seed every time, so that a book that has not moved gives a figure that has not moved.
            "seed": 1,
        }

    def capital(self, request: dict[str, Any]) -> Any:
        limits = json.loads(self.arguments.limits.read_bytes()) if self.arguments.limits else {}
        job_id = self.service.run("/v1/jobs", request | limits | {"contributions": True, "series": self.series})
        result = self.file(job_id, f"/v1/jobs/{job_id}/result", "result", "report")
        table = self.service.get(f"/v1/jobs/{job_id}/contributions", by="obligor", format="csv")
        (self.folder / "contributions.csv").write_bytes(table)
        print(f"Economic capital {with_interval(result['levels'][0]['economic_capital'])}")
        show_warnings(result["warnings"])
        return result

    def attribution(self, job_id: str) -> None:
        points = json.loads(self.service.get(f"/v1/series/{quote(self.series, safe='')}"))["points"]
        if not (earlier := [point for point in points if point["as_of"] < str(self.arguments.as_of)]):
            return
        request = {"from_job": earlier[-1]["job_id"], "to_job": job_id, "by": self.arguments.by}
        try:
            job_id = self.service.run("/v1/attributions", request)
        except ServiceError as cause:  # a book without ids still has its capital, stresses and limits
            print(f"No attribution: {cause}", file=sys.stderr)
            return
        self.parts["attribution"] = job_id
        result = self.file(job_id, f"/v1/attributions/{job_id}", "attribution", "attribution")
        print(f"Since {earlier[-1]['as_of']}, when it was {result['from']['economic_capital']['value']:,.0f}:")
        for step in result["steps"]:
            if step["positions"]:
                print(f"  {step['step']}: {with_interval(step['economic_capital'])}")
        show_warnings([one for one in result["warnings"] if not one["detail"].startswith("In the later book")])

    def stresses(self, request: dict[str, Any]) -> None:
        job_id = self.service.run("/v1/stresses", request | json.loads(self.arguments.stresses.read_bytes()))
        self.parts["stress"] = job_id
        print("Stressed capital:")
        for case in self.file(job_id, f"/v1/stresses/{job_id}", "stresses", "stresses")["cases"]:
            print(f"  {case['name']}: {with_interval(case['levels'][0]['stressed_capital'])}")
            show_warnings(case["warnings"])

    def breaches(self, result: dict[str, Any]) -> list[str]:
        found = [
            f"{limit['name']} is breached by {one['key'] or 'the book'}: "
            f"{one['amount']['value']:,.0f} against {limit['max']:,.0f}."
            for limit in result.get("limits", [])
            for one in limit["breaches"]
        ]
        most = self.arguments.limit
        if most is not None and result["levels"][0]["economic_capital"]["value"] > most:
            found.append(f"Capital is over the limit of {most:,.0f}.")
        return found

    def file(self, job_id: str, result_path: str, result_name: str, report_name: str) -> Any:
        """Save a job's result and its reports. Gives the result."""
        result = self.service.get(result_path)
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / f"{result_name}.json").write_bytes(result)
        self.save(f"/v1/jobs/{job_id}/report", report_name)
        return json.loads(result)

    def save(self, path: str, name: str, **query: str) -> None:
        for suffix in ("html", "xlsx"):
            (self.folder / f"{name}.{suffix}").write_bytes(self.service.get(path, format=suffix, **query))


def with_interval(figure: dict[str, float]) -> str:
    return "{value:,.0f} (95% interval {low:,.0f} to {high:,.0f})".format(**figure)


def show_warnings(warnings: list[dict[str, str]]) -> None:
    for warning in warnings:
        print(f"Warning: {warning['detail']}")


def main() -> None:
    pipeline = Pipeline(parse_arguments())
    request = pipeline.upload()
    result = pipeline.capital(request)
    pipeline.attribution(result["job_id"])
    if pipeline.arguments.stresses:
        pipeline.stresses(request)
    pipeline.save(f"/v1/jobs/{result['job_id']}/pack", "pack", **pipeline.parts)
    print(f"Filed in {pipeline.folder}")
    if breaches := pipeline.breaches(result):
        print(*breaches, sep="\n", file=sys.stderr)
        sys.exit(OVER_LIMIT)


if __name__ == "__main__":
    try:
        main()
    except ServiceError as failure:
        sys.exit(str(failure))
    except (OSError, json.JSONDecodeError) as failure:
        sys.exit(f"Error: {failure}")
