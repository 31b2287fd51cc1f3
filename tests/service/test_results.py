import csv
import io

import openpyxl
import pyarrow.parquet
import pytest

from tests.support.answers import refused

COLUMNS = [
    "key",
    "ead",
    "expected_loss",
    "unexpected_loss",
    "var",
    "var_std_error",
    "es",
    "es_std_error",
    "economic_capital",
    "allocated_capital",
]


def download(service, job_id, part, **query):
    answer = service.client.get(f"/v1/jobs/{job_id}/{part}", params=query)
    assert answer.status_code == 200, answer.text
    return answer


def test_the_loss_curve_reaches_beyond_the_highest_level(service, finished_job):
    points = service.get(f"/v1/jobs/{finished_job}/distribution")["points"]
    assert points[0]["loss"] < service.result(finished_job)["levels"][-1]["var"]["value"] < points[-1]["loss"]
    assert points[-1]["probability"]["value"] < 0.001


@pytest.mark.parametrize(("query", "rows", "level"), [({}, 200, 1), ({"by": "Sector", "confidence": 0.99}, 5, 0)])
def test_contributions_come_in_pages_by_size_and_add_up(service, finished_job, query, rows, level):
    items = service.everything(f"/v1/jobs/{finished_job}/contributions", page_size=64, **query)
    shares = [item["es"] for item in items]
    assert (len(items), list(items[0]), shares) == (rows, COLUMNS, sorted(shares, reverse=True))
    assert sum(shares) == pytest.approx(service.result(finished_job)["levels"][level]["es"]["value"], rel=1e-9)


def test_a_page_of_contributions_names_the_choices(service, finished_job):
    page = service.get(f"/v1/jobs/{finished_job}/contributions", page_size=1)
    assert (page["total"], page["confidence"], page["confidence_levels"]) == (200, 0.999, [0.99, 0.999])
    assert page["groupings"] == ["position", "obligor", "sector"]
    for query, choice in (({"by": "region"}, "sector"), ({"confidence": 0.9}, "0.999")):
        assert (
            choice in refused(service.client.get(f"/v1/jobs/{finished_job}/contributions", params=query), 422)["detail"]
        )


def test_every_format_of_contributions_holds_the_same_figures(service, finished_job):
    items = service.everything(f"/v1/jobs/{finished_job}/contributions")
    files = {
        format: download(service, finished_job, "contributions", format=format) for format in ("csv", "xlsx", "parquet")
    }
    assert all(answer.headers["content-disposition"].endswith(f'.{format}"') for format, answer in files.items())
    assert pyarrow.parquet.read_table(io.BytesIO(files["parquet"].content)).to_pylist() == items
    rows = csv.DictReader(io.StringIO(files["csv"].content.decode("utf-8-sig")))
    assert [(row["key"], float(row["es"])) for row in rows] == [(item["key"], item["es"]) for item in items]
    header, *rows = openpyxl.load_workbook(io.BytesIO(files["xlsx"].content)).active.values
    assert list(header) == COLUMNS
    assert [row[6] for row in rows] == pytest.approx([item["es"] for item in items], rel=1e-14)


def test_a_job_without_contributions_says_how_to_get_them(service, portfolio_id):
    job_id = service.submit(portfolio_id, scenarios=1000)
    service.result(job_id)
    assert '"contributions": true' in refused(service.client.get(f"/v1/jobs/{job_id}/contributions"), 409)["detail"]
    assert job_id in download(service, job_id, "report").text


def test_reports_name_the_input_and_the_fit(service, finished_job):
    run = service.result(finished_job)["run"]
    page = download(service, finished_job, "report")
    assert page.headers["content-type"].startswith("text/html")
    workbook = openpyxl.load_workbook(io.BytesIO(download(service, finished_job, "report", format="xlsx").content))
    for text in (page.text, str([list(sheet.values) for sheet in workbook])):
        assert run["portfolio_sha256"] in text
        assert run["fit_id"] in text
