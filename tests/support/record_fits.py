"""Keeps a store with every kind of fit that a release makes, and that release's OpenAPI document:

python -m tests.support.record_fits PATH/TO/THAT/RELEASE/bin/tailcap
"""

import json
import sys
import tempfile
from pathlib import Path

from tests.support import Service, loan_book
from tests.support.record_store import STORES, keep_json, keep_store

EXAMPLES = Path(__file__).parents[2] / "examples"
REQUEST = {"confidence": [0.99], "precision": 0.01, "contributions": True, "seed": 1}
WHAT_IF = {"changes": {"shocks": [{"pd_factor": 1.5}]}}
SHORTFALL = {"shortfall_risk": [{"loss": "polynomial", "gamma": 2, "level": 0.01, "unit": 100_000}]}
LARGE_NAMES = b"Big,3000000,0.004,0.6,0.2,Energy\nSafe,9000000,0.0002,0.5,0.15,Retail\n"


def questions(service):
    """By name, a request for each model."""

    def example(name, rows):
        book = b"".join((EXAMPLES / f"{name}.csv").read_bytes().splitlines(keepends=True)[: rows + 1])
        model = json.loads((EXAMPLES / f"{name}.model.json").read_text())
        return {"portfolio_id": service.upload(book), "model": model}

    factors = {"factor_columns": {"sector": 1}}
    loans = service.upload(loan_book(40))
    return {
        "gaussian": {"portfolio_id": loans, "model": {"type": "gaussian", **factors}},
        "student_t": {"portfolio_id": loans, "model": {"type": "student_t", "dof": 8, **factors}},
        "migration": example("bonds", 20),
        "creditrisk_plus": example("retail", 27),
    }


def requests(service, methods):
    for model, question in questions(service).items():
        for method in methods:
            yield f"{model} {method}", question | {"method": method}
        yield f"{model} what-if", question | WHAT_IF
        yield f"{model} shortfall", question | SHORTFALL
    lumpy = {"portfolio_id": service.upload(loan_book(40) + LARGE_NAMES), "confidence": [0.999]}
    for method in ("line", "mixture"):
        yield f"large names {method}", lumpy | {"method": method}


def record(folder, program):
    with Service(folder, program=program) as service:
        document, jobs = service.get("/openapi.json"), {}
        for name, request in requests(
            service, document["components"]["schemas"]["Method"]["properties"]["name"]["enum"]
        ):
            answer = service.client.post("/v1/jobs", json=REQUEST | request)
            if answer.status_code == 422 and "does not suit" in answer.text:
                continue
            assert answer.status_code == 202, answer.text
            job = answer.json()
            result = service.result(job["id"])
            result["run"]["convergence"] = []
            jobs[name] = {"request": job["request"], "result": result}
            service.client.delete(f"/v1/jobs/{job['id']}")  # its fit stays, and the store is small
    kept = STORES / f"{document['info']['version']}-fits"
    keep_store(folder, kept)
    keep_json(jobs, kept / "jobs.json.gz")
    keep_json(document, kept / "openapi.json.gz")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        record(Path(temporary), sys.argv[1])
