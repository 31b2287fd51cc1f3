"""Keys and limits share one service, which has low limits and no worker."""

import http.client
import io
import json
import re
import socket
import zipfile
from urllib.parse import urlsplit

import httpx
import pytest
from fastapi.routing import iter_route_contexts
from sqlalchemy import select

from tailcap_app.api import create_app
from tailcap_app.http.context import Context
from tailcap_app.settings import Settings
from tailcap_app.store.tables import Base
from tests.support import loan_book
from tests.support.answers import pointers, refused
from tests.support.faults import kill_api

ENVIRONMENT_KEY = "a-key-from-the-environment"
FRIEND = "https://risk.example"
PUBLIC = re.compile(
    r"/(healthz|readyz|docs|docs/oauth2-redirect|openapi\.json|static-offline-docs/\{path}|static/\{name}"
    r"|jobs|jobs/\{job_id}|jobs/\{job_id}/\{part}|books|books/\{portfolio_id}|series)?"
)
LIMITS = {
    "max_positions": 100,
    "max_factors": 3,
    "max_upload_bytes": 100_000,
    "max_json_upload_bytes": 20_000,
    "max_request_bytes": 5_000,
    "max_json_depth": 6,
    "max_queued_jobs": 3,
    "max_job_seconds": 30,
}


@pytest.fixture(scope="module")
def locked(new_service):
    with new_service(workers=0, api_key=ENVIRONMENT_KEY, cors_origins=FRIEND, log_level="debug", **LIMITS) as service:
        yield service


@pytest.fixture(scope="module")
def reader(locked):
    return locked.new_key("auditor", "--role", "reader")


@pytest.fixture(scope="module")
def writer(locked):
    return locked.new_key("nightly")


def test_every_route_needs_a_key_but_those_listed_and_a_reader_cannot_write(locked, reader):
    routes = iter_route_contexts(create_app(Context(Settings())).routes)
    walk = {(method, route.path_format) for route in routes for method in route.methods or ["GET"]}
    documented = {
        (method.upper(), path) for path, item in locked.get("/openapi.json")["paths"].items() for method in item
    }
    assert walk > documented

    with httpx.Client(base_url=locked.url, trust_env=False) as stranger:
        for method, template in sorted(walk):
            path = re.sub(r"\{.*?\}", "x", template)
            answer = stranger.request(method, path)
            if PUBLIC.fullmatch(template):
                assert method in ("GET", "HEAD")
                assert answer.status_code != 401, template
                continue
            refused(answer, 401)
            assert answer.headers["www-authenticate"] == "Bearer"
            refused(stranger.request(method, path, headers={"Authorization": "Bearer tc_wrong"}), 401)
            as_reader = stranger.request(method, path, headers=reader).status_code
            refusal = 422 if template.endswith("/quotes") else 403  # a reader may ask for a quote, given a body
            assert as_reader in ((200, 404) if method == "GET" else (refusal,)), (method, template)


def test_changes_record_who_made_them(locked, writer):
    portfolio = locked.client.post("/v1/portfolios", content=loan_book(5), headers=writer).json()
    job = locked.client.post("/v1/jobs", json={"portfolio_id": portfolio["id"]}, headers=writer).json()
    assert portfolio["created_by"] == job["created_by"] == "nightly"
    locked.client.post(f"/v1/jobs/{job['id']}/cancel")
    deleted = locked.client.delete(f"/v1/jobs/{job['id']}", headers=writer)

    entries = locked.everything("/v1/audit", subject=job["id"])
    assert [(entry["actor"], entry["action"]) for entry in entries] == [
        ("nightly", "job.deleted"),
        ("environment", "job.cancelled"),
        ("nightly", "job.created"),
    ]
    assert entries[0]["request_id"] == deleted.headers["x-request-id"]
    assert [entry["action"] for entry in locked.everything("/v1/audit", subject="nightly")] == ["key.created"]


def test_an_idempotency_key_belongs_to_its_caller(locked, writer):
    ids = {
        locked.client.post("/v1/models", json={"model": {}}, headers={"Idempotency-Key": "1", **caller}).json()["id"]
        for caller in (writer, {})
    }
    assert len(ids) == 2


def test_no_key_is_in_the_store_or_a_log(locked, writer):
    key = writer["Authorization"].split()[1]
    assert locked.client.get("/v1/jobs", headers=writer).status_code == 200
    refused(locked.client.get("/v1/jobs", params={"key": key}, headers={"Authorization": key}), 401)
    with locked.database.read() as session:
        stored = str([session.execute(select(table)).all() for table in Base.metadata.sorted_tables])
    assert "nightly" in stored
    for secret in (key, ENVIRONMENT_KEY, "secret-word"):
        assert secret not in stored + locked.log_text() + locked.output()


def test_only_listed_origins_may_call_from_a_browser(locked):
    def allowed(origin):
        headers = {
            "Origin": origin,
            "Access-Control-Request-Method": "POST",
            "Access-Control-Request-Headers": "authorization",
        }
        return locked.client.options("/v1/jobs", headers=headers).headers.get("access-control-allow-origin")

    assert (allowed(FRIEND), allowed("https://other.example")) == (FRIEND, None)
    assert locked.client.get("/v1/jobs", headers={"Host": "risk.example"}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "127.0.0.1.other.example:80"},
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"X-Forwarded-For": "192.0.2.1"},
    ],
)
def test_without_a_key_foreign_requests_are_refused(service, headers):
    for path in ("/v1/jobs", "/", "/healthz"):
        refused(service.client.get(path, headers=headers), 403)


def test_without_a_key_the_services_own_pages_may_call(service):
    for headers in (
        {"Origin": service.url},
        {"Host": "localhost:9", "Origin": "http://localhost:9"},
        {"Host": "[::1]"},
    ):
        assert service.client.get("/v1/jobs", headers=headers).status_code == 200


def test_the_first_key_locks_the_service_and_revoking_the_last_does_not_open_it(new_service):
    service = new_service(workers=0)
    public = service.command("serve", "--host", "0.0.0.0")
    assert (public.returncode, "tailcap keys create" in public.stderr) == (1, True)
    with service:
        assert service.client.get("/v1/jobs").status_code == 200
        key = service.new_key("only")
        refused(service.client.get("/v1/jobs"), 401)
        assert service.client.get("/v1/jobs", headers=key).status_code == 200

        assert service.command("keys", "revoke", "only").returncode == 0
        refused(service.client.get("/v1/jobs", headers=key), 401)
        kill_api(service)
        refused(service.client.get("/v1/jobs"), 401)
    assert re.fullmatch(r"only +writer +created .* revoked .*\n", service.command("keys", "list").stdout)


def test_a_declared_length_past_the_limit_is_refused_before_the_body_is_sent(locked):
    connection = http.client.HTTPConnection(urlsplit(locked.url).netloc, timeout=10)
    connection.request("POST", "/v1/portfolios", headers={"Content-Length": str(10**12), **locked.client.headers})
    answer = connection.getresponse()
    assert (answer.status, json.load(answer)["type"]) == (413, "urn:tailcap:too-large")
    connection.close()


@pytest.mark.parametrize(
    "start", [b"NOT HTTP\r\n", b"GET /healthz HTTP/1.1\r\nLong: " + b"x" * 2**20], ids=["junk", "long"]
)
def test_what_never_becomes_a_request_gets_a_problem_too(locked, start):
    with socket.create_connection(("127.0.0.1", urlsplit(locked.url).port), timeout=10) as connection:
        connection.sendall(start)
        answer = http.client.HTTPResponse(connection)
        answer.begin()
        assert (answer.status, json.load(answer)["status"]) == (400, 400)


def test_bodies_past_their_limits_get_413(locked):
    records = json.dumps({"positions": [{"id": "x" * 30_000, "ead": 1, "pd": 0.1, "lgd": 0.5}]})
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as workbook:
        workbook.writestr("xl/workbook.xml", "<workbook/>")
        workbook.writestr("xl/worksheets/sheet1.xml", " " * 1_000_000)
    for path, call, limit in (
        ("/v1/portfolios", {"content": iter([b"x" * 60_000] * 2)}, "100,000"),
        ("/v1/portfolios", {"files": {"file": b"x" * 100_001}}, "100,000"),
        ("/v1/portfolios", {"content": packed.getvalue()}, "100,000"),
        ("/v1/portfolios", {"json": json.loads(records)}, "20,000"),
        ("/v1/portfolios", {"content": records.encode("utf-16")}, "20,000"),
        ("/v1/portfolios", {"content": loan_book(101)}, "100"),
        ("/v1/portfolios", {"content": "ead,pd,lgd,r2,w_a,w_b,w_c,w_d\n1,0.1,0.5,0.2,1,1,1,1\n"}, "3"),
        ("/v1/jobs", {"json": {"portfolio_id": "x" * 5_000}}, "5,000"),
    ):
        assert limit in refused(locked.client.post(path, **call), 413)["detail"]
    locked.upload(loan_book(100))


def test_json_past_the_depth_limit_gets_422(locked):
    for path in ("/v1/portfolios", "/v1/jobs", "/v1/models"):
        assert "6 levels" in refused(locked.client.post(path, json={"positions": [[[[[[1]]]]]]}), 422)["detail"]


def test_a_workspace_may_have_only_so_many_unfinished_jobs(locked, writer):
    request = {"portfolio_id": locked.upload(loan_book(5))}
    ids = [locked.submit(**request) for _ in range(3)]
    answer = locked.client.post("/v1/jobs", json=request)
    refused(answer, 429)
    assert "retry-after" in answer.headers
    refused(locked.client.post("/v1/jobs", json=request, headers=writer), 429)
    assert "tailcap_queue_depth 3.0" in locked.client.get("/metrics").text
    locked.client.post(f"/v1/jobs/{ids[0]}/cancel")
    assert locked.job(locked.submit(**request))["request"]["max_seconds"] == 30


def test_a_job_may_not_ask_for_more_time_than_the_limit(locked):
    request = {"portfolio_id": locked.upload(loan_book(5)), "max_seconds": 31}
    assert pointers(locked.client.post("/v1/jobs", json=request)) == ["/max_seconds"]


def test_a_model_may_not_bring_more_factors_than_the_limit(locked):
    request = {"portfolio_id": locked.upload(loan_book(50)), "model": {"factor_columns": {"sector": 1}}}
    assert "5 factors" in refused(locked.client.post("/v1/jobs", json=request), 422)["detail"]
    assert (
        "4 factors"
        in refused(locked.client.post("/v1/models", json={"factors": {"names": list("abcd")}}), 422)["detail"]
    )


def test_without_a_worker_the_service_is_alive_but_not_ready(locked):
    assert locked.get("/healthz")["status"] == "ok"
    assert "No worker" in refused(locked.client.get("/readyz"), 503)["detail"]
