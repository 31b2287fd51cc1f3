"""One unit's key gets nothing of another's. A route that is added later is walked too, or fails until it is listed."""

import re
from functools import partial

import pytest
from sqlalchemy import select

from tailcap_app.calibrations.openapi import EXAMPLE_RETURNS
from tailcap_app.store import workspaces
from tailcap_app.store.tables import Base, KeyRow
from tests.support import loan_book, until
from tests.support.answers import refused
from tests.support.service import figures

BOOK = loan_book(20)
JOB = {"scenarios": 1000, "contributions": True, "seed": 1}
CASES = [{"name": "Worse", "changes": {"shocks": [{"pd_factor": 2}]}}]
DEAL = {"positions": [{"ead": 1000, "pd": 0.01, "lgd": 0.5, "r2": 0.2}]}
MARK = "corporate-only"
QUEUE_CAP = 2
# The name of a field or parameter that holds the id of something stored.
REFERENCE = re.compile(r".*_(id|job)|like")


def posts(own, other):
    """For each POST without a path parameter: by field, a request of its `own` unit that names something of `other`."""

    def job(**named):
        return {"json": {"portfolio_id": own["portfolio_id"], **JOB, **named}}

    def attribution(name):
        return {"json": {"from_job": own["job_id"], "to_job": own["job_id"], name: other["job_id"]}}

    named = ("portfolio_id", "model_id", "fit_id")
    upload = {"like": {"content": BOOK, "params": {"like": other["portfolio_id"]}}}
    return {
        "/v1/portfolios": upload,
        "/v1/portfolios/columns": upload,
        "/v1/calibrations/defaults": {},
        "/v1/calibrations/returns": {},
        "/v1/models": {},
        "/v1/models/tables": {},
        "/v1/jobs": {name: job(**{name: other[name]}) for name in named},
        "/v1/stresses": {name: job(**{name: other[name]}, contributions=False, cases=CASES) for name in named},
        "/v1/attributions": {name: attribution(name) for name in ("from_job", "to_job")},
    }


@pytest.fixture(scope="module")
def service(new_service):
    with new_service(api_key="a-key-of-the-default-workspace", max_queued_jobs=QUEUE_CAP) as started:
        yield started


class Unit:
    """A workspace with one of everything. `ids` has each by the name that routes give it."""

    def __init__(self, service, name, label):
        self.service, self.key = service, service.new_key(f"{label}-key", "--workspace", name)
        portfolio_id = self.call("POST", "/v1/portfolios", content=BOOK, params={"name": label}).json()["id"]
        model_id = self.call("POST", "/v1/models", json={"name": label, "model": {}}).json()["id"]
        calibration = self.call("POST", "/v1/calibrations/returns", json={"rows": EXAMPLE_RETURNS, "name": label})
        self.ids = {"portfolio_id": portfolio_id, "model_id": model_id, "calibration_id": calibration.json()["id"]}
        self.ids["name"] = f"{label}-series"
        self.result = self.run()
        self.ids |= {"job_id": self.result["job_id"], "fit_id": self.result["run"]["fit_id"]}

    def call(self, method, path, headers=None, **request):
        return self.service.client.request(method, path, headers=self.key | (headers or {}), **request)

    def submit(self, **request):
        return self.call("POST", "/v1/jobs", json={"portfolio_id": self.ids["portfolio_id"], **request})

    def run(self):
        job_id = self.submit(**JOB, series=self.ids["name"]).json()["id"]
        until(lambda: self.call("GET", f"/v1/jobs/{job_id}", params={"wait": 10}).json()["finished_at"])
        return self.call("GET", f"/v1/jobs/{job_id}/result").json()


@pytest.fixture(scope="module")
def corporate(service):
    return Unit(service, "corporate", MARK)


@pytest.fixture(scope="module")
def retail(service, corporate):
    return Unit(service, "retail", "retail")


@pytest.fixture(scope="module")
def document(service):
    return service.get("/openapi.json")


def operations(document):
    """All that need a key. Deletes come last, and that of a job before that of its portfolio."""
    every = [(method.upper(), path, op) for path, item in document["paths"].items() for method, op in item.items()]
    return sorted(
        (entry for entry in every if "security" in entry[2]), key=lambda entry: (entry[0] == "DELETE", entry[1])
    )


def rows_of(service, workspace):
    tables = [table for table in Base.metadata.sorted_tables if table is not KeyRow.__table__]
    with workspaces.inside(workspace), service.database.read() as session:
        return {table.name: session.execute(select(table)).all() for table in tables}


def never_made(ids):
    return {name: re.sub("_.*", "_" + "0" * 28, id) for name, id in ids.items()}


def without_ids(answer):
    return answer.status_code, re.sub("_[0-9a-f]{28}", "_ID", answer.text)


def test_a_route_that_names_something_of_another_workspace_answers_as_if_it_did_not_exist(service, document, retail):
    owner = Unit(service, "walked", "walked")
    named = [(method, path) for method, path, _ in operations(document) if "{" in path]
    for method, path in named:  # so that every cache holds the owner's data
        assert set(re.findall("{(.*?)}", path)) <= set(owner.ids), f"give Unit what {path} names"
        if method == "GET":
            assert owner.call(method, path.format(**owner.ids)).status_code in (200, 409), path

    before = rows_of(service, "walked")
    for method, path in named:
        for stranger in (retail.call, service.client.request):
            stranger = partial(stranger, json=DEAL) if path.endswith("/quotes") else stranger
            answer = stranger(method, path.format(**owner.ids), headers={"If-None-Match": "*"})
            refused(answer, 404)
            assert without_ids(answer) == without_ids(stranger(method, path.format(**never_made(owner.ids)))), path
    assert rows_of(service, "walked") == before

    for method, path in named:
        assert owner.call(method, path.format(**owner.ids)).status_code != 404, path


def test_no_list_shows_anything_of_another_workspace(service, document, corporate, retail):
    secrets = [MARK, *corporate.ids.values()]
    lists = [(path, op) for method, path, op in operations(document) if method == "GET" and "{" not in path]
    for path, operation in lists:
        if path != "/metrics":
            assert any(secret in corporate.call("GET", path).text for secret in secrets), f"give Unit an item of {path}"
        filters = [
            {p["name"]: corporate.ids[p["name"]]} for p in operation.get("parameters", ()) if p["name"] in corporate.ids
        ]
        for query in ({}, *filters):
            for stranger in (retail.call, service.client.request):
                answer = stranger("GET", path, params=query)
                assert answer.status_code == 200
                assert [secret for secret in secrets if secret in answer.text] == [], path


def test_a_request_cannot_be_made_from_anything_of_another_workspace(document, corporate, retail):
    foreign, absent, own = (posts(retail.ids, ids) for ids in (corporate.ids, never_made(corporate.ids), retail.ids))
    for method, path, operation in operations(document):
        if method == "GET" or "{" in path:
            continue
        assert path in foreign, f"list {method} {path} in posts()"
        body = operation["requestBody"]["content"].get("application/json", {}).get("schema", {})
        body = document["components"]["schemas"].get(body.get("$ref", "").rpartition("/")[2], body)
        names = {*body.get("properties", ()), *(parameter["name"] for parameter in operation["parameters"])}
        for field in filter(REFERENCE.fullmatch, names):
            assert field in foreign[path], f"list {field} of {path} in posts()"
            answer = retail.call(method, path, **foreign[path][field])
            assert answer.status_code in (404, 422)
            assert without_ids(answer) == without_ids(retail.call(method, path, **absent[path][field]))
            made = retail.call(method, path, **own[path][field])
            assert made.is_success, made.text
            if made.status_code == 202:
                retail.call("POST", f"{made.headers['location']}/cancel")


def test_a_pack_takes_no_job_of_another_workspace(corporate, retail):
    path = f"/v1/jobs/{retail.ids['job_id']}/pack"
    for part in ("attribution", "stress"):
        foreign, absent = (
            retail.call("GET", path, params={part: ids["job_id"]}) for ids in (corporate.ids, never_made(corporate.ids))
        )
        refused(foreign, 422)
        assert without_ids(foreign) == without_ids(absent)


def test_each_workspace_fits_for_itself_and_reuses_its_own_fit(corporate, retail):
    assert figures(corporate.result) == figures(retail.result)
    assert corporate.ids["fit_id"] != retail.ids["fit_id"]
    assert retail.run()["run"]["fit_id"] == retail.ids["fit_id"]


def test_what_a_worker_writes_is_in_the_jobs_workspace(service, corporate):
    actions = [entry["action"] for entry in corporate.call("GET", "/v1/audit").json()["items"]]
    assert {"key.created", "fit.created", "job.succeeded"} <= set(actions)
    assert {table: rows for table, rows in rows_of(service, "default").items() if rows} == {}


def test_the_queue_cap_is_shared_by_a_workspaces_keys_and_by_no_other(service, corporate, retail):
    endless = {"method": "plain", "scenarios": 10**11}
    running = [corporate.submit(**endless).json()["id"] for _ in range(QUEUE_CAP)]
    colleague = service.new_key("colleague", "--workspace", "corporate")
    body = {"portfolio_id": corporate.ids["portfolio_id"]}
    refused(corporate.call("POST", "/v1/jobs", colleague, json=body), 429)
    assert retail.run()["levels"]
    for job_id in running:
        assert corporate.call("POST", f"/v1/jobs/{job_id}/cancel", colleague).json()["status"] == "cancelled"


def test_metrics_count_a_units_own_jobs_and_in_default_all(service, corporate, retail):
    def succeeded(text):
        counts = re.findall(r'^tailcap_(?:jobs|job_duration_seconds_count)\{status="succeeded"\} (\S+)', text, re.M)
        return [float(count) for count in counts]

    own = corporate.call("GET", "/metrics").text
    assert succeeded(own) == [1, 1] and "tailcap_http_request" not in own
    assert min(succeeded(service.client.get("/metrics").text)) >= 2


def test_keys_are_listed_with_their_workspace_and_a_bad_name_is_refused(service, retail):
    assert re.search(r"^retail-key .* active +workspace retail$", service.command("keys", "list").stdout, re.M)
    made = service.command("keys", "create", "all", "--workspace", "*")
    assert (made.returncode, made.stdout, "workspace's name" in made.stderr) == (1, "", True)
