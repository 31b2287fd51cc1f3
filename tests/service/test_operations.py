import re

from prometheus_client.parser import text_string_to_metric_families

from tests.support import until


def samples(service):
    families = text_string_to_metric_families(service.client.get("/metrics").text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_metrics_count_jobs_even_after_they_are_deleted(service, portfolio_id):
    until(lambda: not service.everything("/v1/jobs", status=["queued", "running"]))
    before = samples(service)
    job_id = service.submit(portfolio_id, scenarios=1000)
    service.result(job_id)
    service.client.delete(f"/v1/jobs/{job_id}")
    after = samples(service)
    count, seconds = (("tailcap_job_duration_seconds_" + part, "succeeded") for part in ("count", "sum"))
    assert after[count] == before[count] + 1
    assert after[seconds] > before[seconds]
    assert after["tailcap_jobs", "succeeded"] == before["tailcap_jobs", "succeeded"]
    assert (after["tailcap_queue_depth",], after["tailcap_queue_up",]) == (0, 1)
    assert after["tailcap_workers",] >= 1
    assert after["tailcap_http_request_seconds_count", "DELETE", "/v1/jobs/{job_id}", "204"] >= 1


def test_a_request_id_follows_its_job_into_the_workers_log(service, portfolio_id):
    request = {"portfolio_id": portfolio_id, "scenarios": 1000}
    answer = service.client.post("/v1/jobs", json=request, headers={"X-Request-ID": "batch-42"})
    assert answer.headers["x-request-id"] == "batch-42"
    service.result(answer.json()["id"])
    lines = {line["message"]: line for line in service.log() if line.get("request_id") == "batch-42"}
    assert lines["job.created"]["job_id"] == lines["job.succeeded"]["job_id"] == answer.json()["id"]
    assert lines["job.created"]["pid"] != lines["job.succeeded"]["pid"]
    assert (lines["request"]["status"], lines["request"]["path"]) == (202, "/v1/jobs")


def test_the_api_docs_need_no_other_host(service):
    links = re.findall(r'(?:src|href)="([^"]+)"', service.client.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert re.match(r"/\w", link)
        assert service.client.get(link).status_code == 200


def test_only_workers_load_the_compiler(service, finished_job):
    for part in ("result", "contributions?format=xlsx", "report"):
        assert service.client.get(f"/v1/jobs/{finished_job}/{part}").status_code == 200

    def has_compiler(module):
        return any("llvmlite" in mapping.path for mapping in service.children(module)[0].memory_maps())

    assert has_compiler("tailcap_worker.process")
    assert not has_compiler("tailcap_app.server")


def test_a_load_balancer_may_probe_with_head(service):
    assert [service.client.head(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
