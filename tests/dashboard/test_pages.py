import re

import pytest

PARTS = [f"/jobs/any/{part}" for part in ("contributions", "drivers", "move", "stress", "quote")]


@pytest.mark.parametrize("path", ["/", "/jobs", "/jobs/any", "/books", "/books/any", "/series", *PARTS])
def test_a_page_allows_only_its_own_files_and_they_exist(service, path):
    answer = service.client.get(path)
    policy = answer.headers["content-security-policy"]
    assert "default-src 'none'" in policy and "script-src 'self';" in policy and "unsafe" not in policy
    targets = re.findall(r'(?:src|href)="([^"#][^"]*)"', answer.text)
    assert targets and all(re.match("/(?!/)", target) for target in targets)
    assert {service.client.get(target).status_code for target in targets} == {200}


def test_a_browser_need_not_fetch_plotly_twice(service):
    tag = service.client.get("/static/plotly.min.js").headers["etag"]
    assert service.client.get("/static/plotly.min.js", headers={"If-None-Match": tag}).status_code == 304


@pytest.mark.parametrize("name", ["missing.js", "..%2Fpages.py", "%00"])
def test_no_other_file_is_served(service, name):
    assert service.client.get(f"/static/{name}").status_code == 404


def test_no_other_template_is_a_part_of_a_job(service):
    assert service.client.get("/jobs/any/base").status_code == 404
