"""schemathesis makes up requests from the OpenAPI document. None may get a 5xx or an undocumented answer."""

import subprocess
import sys

from tests.support import loan_book

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
CONFIG = """
[parameters]
"path.job_id" = "{job_id}"
"path.portfolio_id" = "{portfolio_id}"
"path.model_id" = "{model_id}"
"path.fit_id" = "{fit_id}"
"body.portfolio_id" = "{portfolio_id}"
"query.wait" = 0

# Deletes get a job of their own, so that everything else meets resources that exist.
[[operations]]
include-method = "DELETE"
parameters = {{ "path.job_id" = "{spare_id}" }}
"""


def test_made_up_requests_break_neither_the_service_nor_its_schema(new_service):
    with new_service(max_job_seconds=0.05, max_queued_jobs=5) as service:
        portfolio_id = service.upload(loan_book(20))
        job_id = service.submit(portfolio_id, scenarios=1000, contributions=True)
        ids = {"portfolio_id": portfolio_id, "job_id": job_id, "fit_id": service.result(job_id)["run"]["fit_id"]}
        ids["spare_id"] = service.ended(service.submit(portfolio_id, scenarios=1000))["id"]
        model_id = service.client.post("/v1/models", json={"model": {}}).json()["id"]
        (service.folder / "schemathesis.toml").write_text(CONFIG.format(model_id=model_id, **ids))

        options = ["--checks", CHECKS, "--phases", "examples,fuzzing", "--max-examples", "8", "--seed", "1"]
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", *options]
        ran = subprocess.run(command, cwd=service.folder, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr
        assert [line for line in service.log() if line["level"] == "error"] == []
