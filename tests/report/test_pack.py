"""The pack of a quarter, set beside the results that the API gives for its jobs."""

import re
from types import SimpleNamespace

import pytest

from tests.report.reading import both, formulas, groups_of, rows_of
from tests.support import loan_book
from tests.support.answers import pointers, refused

ASKED = {"precision": 0.05, "seed": 1}
CASES = [{"name": "=PDs <b>double", "changes": {"shocks": [{"pd_factor": 2}]}}]
SERIES = "Loans of the pack"


def ran(service, path, **request):
    job = service.ended(service.client.post(path, json=request).raise_for_status().json()["id"])
    assert job["status"] == "succeeded", job["error"]
    return service.get(f"{path}/{job['id']}")


@pytest.fixture(scope="module")
def quarter(service):
    book = loan_book(30)
    saved = service.client.post("/v1/models", json={"name": "House view", "model": {"type": "gaussian"}}).json()
    asked = ASKED | {"model_id": saved["id"]}
    march = service.upload(b"\n".join(book.splitlines()[:-5]), name="Loans", as_of="2031-03-31", missing="n/a")
    form = {"data": {"name": "Loans", "as_of": "2031-06-30"}, "files": {"file": ("june.csv", book)}}
    june = service.client.post("/v1/portfolios", **form).json()["id"]
    limits = [{"name": "Sectors", "measure": "ead", "by": "sector", "max": 1}]
    earlier = service.result(service.submit(march, **asked, series=SERIES))
    later = service.result(service.submit(june, **asked, series=SERIES, contributions=True, limits=limits))
    return SimpleNamespace(
        model=saved,
        books=(march, june),
        earlier=earlier,
        later=later,
        move=ran(service, "/v1/attributions", from_job=earlier["job_id"], to_job=later["job_id"], by="sector"),
        stress=ran(service, "/v1/stresses", portfolio_id=june, **asked, cases=CASES),
        # These two come later, and still are not the pack's.
        move_back=ran(service, "/v1/attributions", from_job=later["job_id"], to_job=earlier["job_id"]),
        other_model=ran(service, "/v1/stresses", portfolio_id=june, **ASKED, model={"r2": 0.3}, cases=CASES),
    )


@pytest.fixture(scope="module")
def pack(service, quarter):
    return both(service, quarter.later["job_id"], "pack")


def capital(figures):
    return figures["levels"][0]["economic_capital"]["value"]


def amounts(row):
    return [float(cell.replace(",", "")) for cell in row]


def test_it_holds_the_figures_of_its_jobs(quarter, pack):
    page, workbook = pack
    then, now = capital(quarter.earlier), capital(quarter.later)
    steps = {step["step"]: step["economic_capital"]["value"] for step in quarter.move["steps"]}
    stressed = quarter.stress["cases"][0]["levels"][0]["stressed_capital"]["value"]
    expected = [
        ("Capital", "Capital and loss", "Economic capital", 2, now),
        ("Capital over time", f"{SERIES}, at 99.9%", "2031-03-31", 3, then),
        ("Capital over time", f"{SERIES}, at 99.9%", "2031-06-30", 5, now - then),
        ("Why it moved", "By step, at 99.9%", "Added", 3, steps["added"]),
        ("Why it moved", "By step, at 99.9%", "Later book", 3, now),
        ("Why it moved", "By sector, at 99.9%", "Total", 3, now - then),
        ("Stresses", "Cases at 99.9%", CASES[0]["name"], 1, stressed),
        ("Limits", "Limits", "Sectors", 5, quarter.later["limits"][0]["amount"]["value"]),
    ]
    for sheet, table, name, column, figure in expected:
        row = next(row for row in page.tables[table] if row[0] == name)
        assert amounts([row[column]]) == pytest.approx([figure], abs=0.5), (table, name)
        assert rows_of(workbook[sheet], name)[0][column] == pytest.approx(figure), (sheet, name)
    assert sum(row["Capital"] for row in groups_of(workbook["By sector"])) == pytest.approx(now)
    assert "Breached: Sectors (1 of 1 limit)." in page.html
    assert "Missing" not in page.html


def test_the_waterfall_joins_one_quarter_to_the_next(pack):
    [name] = [name for name in pack[0].charts if name.startswith("The move")]
    assert re.search(r": 2031-03-31 [\d,]+, Added \+[\d,]+, .*2031-06-30 [\d,]+$", name)
    waterfall = pack[0].html.partition(name)[2].partition("</svg>")[0]
    boxes = [
        (float(y), float(y) + float(height))
        for y, height in re.findall(r'<rect .* y="(.*?)".*height="(.*?)"', waterfall)
    ]
    first, added, *_, last = boxes
    assert added[1] == pytest.approx(first[0], abs=0.2)
    assert first[1] == pytest.approx(last[1], abs=0.2) and last[0] < first[0]


def test_the_trail_leads_back_to_every_input(service, quarter, pack):
    results = quarter.earlier, quarter.later, quarter.move, quarter.stress
    wanted = [
        *quarter.books,
        quarter.model["id"],
        *(result["job_id"] for result in results),
        "n/a",
        "local",
        "june.csv",
    ]
    wanted += [result["run"][field] for result in results for field in ("portfolio_sha256", "engine_version")]
    page, workbook = pack
    for cells in (
        {cell for row in page.rows for cell in row},
        {cell for row in workbook["Trail to the inputs"].values for cell in row},
    ):
        assert [fact for fact in wanted if fact not in cells] == []
    assert ["Saved model", "House view"] in page.tables["Model"]
    assert not [job for job in (quarter.move_back, quarter.other_model) if job["job_id"] in page.html]


def test_it_is_one_file_and_text_stays_text(pack):
    page, workbook = pack
    assert not page.tags & {"script", "link", "img", "b", "pre"}
    assert re.findall(r'(?:href|src)="[^#]|url\(|@import', page.html) == []
    assert formulas(workbook) == []


@pytest.mark.parametrize(
    ("parameter", "job", "why"),
    [
        ("attribution", "move_back", "explains the move to the job"),
        ("attribution", "stress", "kind is stress"),
        ("stress", "other_model", "They differ in: r2"),
    ],
)
def test_a_job_that_does_not_belong_is_refused(service, quarter, parameter, job, why):
    answer = service.client.get(
        f"/v1/jobs/{quarter.later['job_id']}/pack", params={parameter: getattr(quarter, job)["job_id"]}
    )
    assert pointers(answer) == [f"/{parameter}"] and why in answer.json()["detail"]


def test_a_stress_of_another_book_and_a_pack_of_a_stress_are_refused(service, quarter):
    stress = quarter.stress["job_id"]
    assert (
        quarter.books[1]
        in refused(service.client.get(f"/v1/jobs/{quarter.earlier['job_id']}/pack?stress={stress}"), 422)["detail"]
    )
    assert refused(service.client.get(f"/v1/jobs/{stress}/pack"), 409)["type"].endswith("other-kind")


def test_a_named_part_is_taken_though_a_later_one_exists(service, quarter):
    asked = {"portfolio_id": quarter.books[0], **ASKED, "cases": CASES}
    first, second = (ran(service, "/v1/stresses", **asked)["job_id"] for _ in range(2))
    path = f"/v1/jobs/{quarter.earlier['job_id']}/pack"
    latest, named = (service.client.get(path, params=query).text for query in ({}, {"stress": first}))
    assert (first in latest, second in latest, first in named, second in named) == (False, True, True, False)
    assert f"{SERIES} has no earlier day" in latest, "a pack does not look ahead"


def test_missing_parts_say_how_to_get_them(service):
    job_id = service.result(service.submit(service.upload(b"ead,pd,lgd\n100,0.05,0.5\n"), **ASKED))["job_id"]
    page, workbook = both(service, job_id, "pack")
    for title, how in [
        ("Capital over time", "series"),
        ("Why it moved", "POST /v1/attributions"),
        ("Stresses", "POST /v1/stresses"),
        ("Concentration", "contributions"),
        ("Limits", "limits"),
    ]:
        assert re.search(rf"{title}</h2>\s*<p[^>]*>Missing: [^<]*</p>\s*<p[^>]*>\s*To get .*{how}", page.html)
        assert re.search(f"Missing: .* To get .*{how}", rows_of(workbook["Summary"], title)[0][1])
    assert re.search(r"\d warnings?: read", page.html.partition('id="headline"')[2].partition("</section>")[0])
