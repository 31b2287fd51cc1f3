"""Stresses, attributions, names and series on a running service. tests/slow takes them through crashes."""

import io
import zipfile

import tailcap
from tests.support import loan_book
from tests.support.answers import refused

HOSTILE = "=<script>1</script>"
CASES = [
    {"name": HOSTILE, "changes": {"shocks": [{"where": {"sector": "Energy"}, "pd_factor": 2}]}},
    {"name": "Recession", "changes": {"factors": {"common": -2}}},
]
REQUEST = {"seed": 1, "method": "mean_shift", "precision": 0.05}


def answered(service, path, **request):
    posted = service.client.post(path, json=request)
    assert posted.status_code == 202, posted.text
    job = service.ended(posted.json()["id"])
    assert job["status"] == "succeeded", job["error"]
    return service.get(f"{path}/{job['id']}")


def assert_reports_keep_text_as_text(service, job_id):
    page = service.client.get(f"/v1/jobs/{job_id}/report").text
    assert "=&lt;script&gt;1" in page and "<script>" not in page
    workbook = zipfile.ZipFile(io.BytesIO(service.client.get(f"/v1/jobs/{job_id}/report?format=xlsx").content))
    assert b"=&lt;script&gt;1" in workbook.read("xl/sharedStrings.xml")
    assert b"<f>" not in workbook.read("xl/worksheets/sheet1.xml")


def test_a_stress_has_the_digits_of_the_library_and_is_listed_by_its_name(service):
    book = service.upload(loan_book(30))
    found = answered(service, "/v1/stresses", portfolio_id=book, cases=CASES, name="Year end", **REQUEST)
    own = tailcap.stress(tailcap.read_portfolio(loan_book(30)), {"cases": CASES, **REQUEST})
    assert found | {"job_id": None} == own.model_dump(mode="json")
    assert service.get("/v1/jobs", portfolio_id=book)["items"] == []
    [listed] = service.get("/v1/jobs", portfolio_id=book, kind="stress", view="status")["items"]
    assert (listed["kind"], listed["name"]) == ("stress", "Year end")
    assert_reports_keep_text_as_text(service, found["job_id"])


def test_an_attribution_leads_from_one_jobs_own_figures_to_the_others(service):
    earlier = service.result(service.submit(service.upload(loan_book(30)), **REQUEST, confidence=[0.99, 0.999]))
    shorter = service.upload(b"\n".join(loan_book(30).splitlines()[:-3]))
    later = service.result(service.submit(shorter, **REQUEST, contributions=True))
    jobs = {"from_job": earlier["job_id"], "to_job": later["job_id"]}
    found = answered(service, "/v1/attributions", **jobs, by="Sector", name=HOSTILE)
    assert (found["from"]["es"], found["to"]["es"]) == (earlier["levels"][1]["es"], later["levels"][0]["es"])
    assert [step["positions"] for step in found["steps"]] == [3, 0, 0, 0, 0, 0, 0]
    move = found["to"]["es"]["value"] - found["from"]["es"]["value"]
    assert abs(sum(group["es"]["value"] for group in found["groups"]) - move) < 1e-6
    assert_reports_keep_text_as_text(service, found["job_id"])


def test_a_series_has_the_latest_succeeded_job_of_each_day(service):
    june, march = (service.upload(loan_book(20), as_of=day) for day in ("2029-06-30", "2029-03-31"))
    request = {"series": "Loans / retail", "method": "plain", "scenarios": 1000}
    results = [service.result(service.submit(book, **request, name="Nightly")) for book in (june, march, march)]
    service.client.post(f"/v1/jobs/{service.submit(june, **request | {'scenarios': 10**11})}/cancel")
    points = service.get("/v1/series/Loans%20%2F%20retail")["points"]
    assert [(point["as_of"], point["job_id"], point["levels"]) for point in points] == [
        ("2029-03-31", results[2]["job_id"], results[2]["levels"]),
        ("2029-06-30", results[0]["job_id"], results[0]["levels"]),
    ]
    summary = {"name": "Loans / retail", "days": 2, "first_as_of": "2029-03-31", "last_as_of": "2029-06-30"}
    assert summary in service.everything("/v1/series")
    for name in ("Loans", "a%00b"):
        refused(service.client.get(f"/v1/series/{name}"), 404)
    assert [book["id"] for book in service.everything("/v1/portfolios", as_of="2029-03-31")] == [march]
    refused(service.client.get("/v1/portfolios?as_of=March"), 422)


def test_the_capital_report_leads_with_stressed_capital_and_shows_limits(service):
    limits = [{"name": HOSTILE, "measure": "ead", "by": "sector", "max": 1}]
    job_id = service.submit(service.upload(loan_book(30)), **REQUEST, changes=CASES[1]["changes"], limits=limits)
    assert len(service.result(job_id)["limits"][0]["breaches"]) == 5
    page = service.client.get(f"/v1/jobs/{job_id}/report").text
    assert all(words in page for words in ("Stressed capital at 99.9%", "Breached", "assets, not stressed"))
    assert_reports_keep_text_as_text(service, job_id)
