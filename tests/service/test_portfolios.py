import csv
import io
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pyarrow.csv
import pytest

from tailcap.export import write_table
from tailcap.portfolio import read_portfolio
from tests.support import loan_book, until
from tests.support.answers import pointers, refused
from tests.support.faults import kill

PATH = "/v1/portfolios"
BOOK = b"id,balance,pd,r2\n007,100,0.01,0.2\nB,250.5,0.02,0.2\n"
OPTIONS = {
    "name": "Día 1",
    "as_of": "2026-03-31",
    "currency": "EUR",
    "columns": {"ead": "balance"},
    "defaults": {"lgd": 0.4},
}
AS_TEXT = {name: value if isinstance(value, str) else json.dumps(value) for name, value in OPTIONS.items()}
RECORDS = list(csv.DictReader(io.StringIO(BOOK.decode())))


def test_the_three_kinds_of_body_give_the_same_portfolio(service):
    answers = [
        service.client.post(PATH, content=BOOK, params=AS_TEXT, headers={"Content-Type": "text/csv"}),
        service.client.post(
            PATH, content=BOOK, params=AS_TEXT, headers={"Content-Type": "application/x-www-form-urlencoded"}
        ),
        service.client.post(PATH, files={"file": ("book.csv", BOOK)}, data=AS_TEXT),
        service.client.post(PATH, files={"file": ("book.csv", BOOK)}, params=AS_TEXT),
        service.client.post(PATH, json={"positions": RECORDS, **OPTIONS}),
        service.client.post(PATH, json={"positions": RECORDS}, params=AS_TEXT),
    ]
    expected = {
        "name": "Día 1",
        "as_of": "2026-03-31",
        "currency": "EUR",
        "positions": 2,
        "obligors": 2,
        "exposure": 350.5,
        "options": {"columns": {"ead": "balance"}, "defaults": {"lgd": 0.4, "currency": "EUR"}},
    }
    for answer in answers:
        assert answer.status_code == 201, answer.text
        assert answer.json().items() >= expected.items()
        assert service.get(answer.headers["location"]) == answer.json()
    assert len({answer.json()["sha256"] for answer in answers}) == 1


@pytest.mark.parametrize("format", ["xlsx", "parquet"])
def test_other_formats_are_known_by_their_content(service, portfolio_id, format):
    content = write_table(pyarrow.csv.read_csv(io.BytesIO(loan_book())), format)
    answer = service.client.post(PATH, files={"file": ("today", content)}).json()
    assert (answer["name"], answer["sha256"]) == ("today", service.get(f"{PATH}/{portfolio_id}")["sha256"])


def test_a_bad_file_gets_its_first_faults_and_is_not_stored(service):
    before = service.everything(PATH)
    content = "ead,pd,lgd\n1,0.01,0.4\n" + "1,0.01,NaN\n" * 150
    faults = refused(service.client.post(PATH, content=content), 422)["errors"]
    assert len(faults) == 100
    assert faults[0] | {"detail": ""} == {"row": 3, "column": "lgd", "value": "NaN", "detail": ""}
    assert service.everything(PATH) == before


@pytest.mark.parametrize(
    ("call", "pointer"),
    [
        ({"content": BOOK, "params": {"colums": "x"}}, "/colums"),
        ({"content": BOOK, "params": {"columns": "{ead"}}, "/columns"),
        ({"content": BOOK, "params": {"as_of": "yesterday"}}, "/as_of"),
        ({"content": BOOK, "params": {"name": "a\0b"}}, "/name"),
        ({"content": BOOK, "params": [("name", "a"), ("name", "b")]}, "/name"),
        ({"content": BOOK, "params": {"percent": "[" * 5000}}, "/percent"),
        ({"files": {"book": ("book.csv", BOOK)}}, "/file"),
        ({"content": b"junk", "headers": {"Content-Type": "multipart/form-data"}}, "/file"),
        ({"content": b"junk", "headers": {"Content-Type": "multipart/form-data; boundary=x"}}, "/file"),
        ({"json": {"rows": RECORDS}}, "/positions"),
        ({"json": {"positions": [1]}}, "/positions/0"),
        ({"json": {"positions": RECORDS, "owner": "me"}}, "/owner"),
        ({"json": {"positions": RECORDS, "name": "a"}, "params": {"name": "b"}}, "/name"),
        ({"json": {"positions": [{"ead": 1, "pd": 0.1, "lgd": -1}]}}, "/positions/0/lgd"),
    ],
)
def test_a_bad_option_or_body_is_named(service, call, pointer):
    assert pointers(service.client.post(PATH, **call)) == [pointer]


def test_a_fault_without_a_place_is_listed_too(service):
    problem = refused(service.client.post(PATH, content=b""), 422)
    assert problem["errors"] == [{"detail": problem["detail"]}]


def test_the_report_shows_the_options_of_the_upload(service):
    job_id = service.submit(service.upload(BOOK, **AS_TEXT), scenarios=1000)
    service.result(job_id)
    assert "balance" in service.client.get(f"/v1/jobs/{job_id}/report").text.partition("Read options")[2]


def test_a_list_option_may_be_repeated_or_joined(service):
    for rows in ([2, 3], "2,3", "[2, 3]"):
        assert service.get(f"{PATH}/{service.upload(loan_book(5), skip_rows=rows)}")["positions"] == 3


def test_positions_come_in_pages_and_can_be_uploaded_again(service, portfolio_id):
    positions = service.everything(f"{PATH}/{portfolio_id}/positions", page_size=64)
    assert [position["id"] for position in positions] == [f"L{number}" for number in range(200)]
    again = service.client.post(PATH, json={"positions": positions}).json()
    assert again["sha256"] == service.get(f"{PATH}/{portfolio_id}")["sha256"]


def test_an_upload_between_two_pages_moves_nothing(service):
    ids = [service.upload(BOOK, **AS_TEXT) for _ in range(4)]
    first = service.get(PATH, page_size=2)
    service.upload(BOOK, **AS_TEXT)
    second = service.get(PATH, page_size=2, page_token=first["next_page_token"])
    assert [item["id"] for item in first["items"] + second["items"]] == ids[::-1]


@pytest.mark.parametrize("query", [{"page_token": "x"}, {"page_size": 0}, {"page": 2}])
def test_bad_paging_is_refused(service, portfolio_id, query):
    for path in (PATH, f"{PATH}/{portfolio_id}/positions"):
        assert pointers(service.client.get(path, params=query)) == [f"/{name}" for name in query]


def test_a_portfolio_is_deleted_only_once_no_job_refers_to_it(service):
    portfolio_id = service.upload(loan_book(20))
    job_id = service.submit(portfolio_id, scenarios=1000)
    service.result(job_id)
    refused(service.client.delete(f"{PATH}/{portfolio_id}"), 409)
    assert service.client.delete(f"/v1/jobs/{job_id}").status_code == 204
    assert service.client.delete(f"{PATH}/{portfolio_id}").status_code == 204
    for path in (f"{PATH}/{portfolio_id}", f"{PATH}/{portfolio_id}/positions", f"/v1/jobs/{job_id}/result"):
        refused(service.client.get(path), 404)


def test_headers_can_be_seen_without_storing_the_book(service):
    before = service.everything(PATH)
    for call in ({"content": BOOK}, {"files": {"file": BOOK}}, {"json": {"positions": RECORDS}}):
        assert service.client.post(f"{PATH}/columns", **call).json() == {
            "columns": ["id", "balance", "pd", "r2"],
            "recognised": {"id": "id", "pd": "pd", "r2": "r2"},
            "guessed": {"ead": "balance"},
        }
    assert service.everything(PATH) == before


@pytest.fixture(scope="module")
def large_book():
    return loan_book(150_000)


def reader_of(service):
    [api] = service.children("tailcap_app.server")
    return until(lambda: [child for child in api.children() if "tailcap_app.portfolios.ingest" in child.cmdline()])[0]


def test_other_requests_are_answered_while_a_large_upload_is_read(service, large_book):
    with ThreadPoolExecutor() as pool:
        uploading = pool.submit(service.upload, large_book)
        reader = reader_of(service)
        reader.suspend()
        try:
            service.upload(BOOK, **AS_TEXT)
            assert not uploading.done()
        finally:
            reader.resume()
        path = f"{PATH}/{uploading.result()}"
    assert service.get(path)["sha256"] == read_portfolio(large_book).sha256
    assert service.get(f"{path}/positions", page_token="row_149999")["items"][0]["id"] == "L149999"


def test_a_small_file_that_unfolds_is_read_apart_too(service):
    columns = {name: pyarrow.repeat(0.1, 700_000) for name in ("ead", "pd", "lgd")}
    content = write_table(pyarrow.table(columns), "parquet")
    assert len(content) < 50_000
    with ThreadPoolExecutor() as pool:
        uploading = pool.submit(service.upload, content)
        assert reader_of(service)
        assert service.get(f"{PATH}/{uploading.result()}")["positions"] == 700_000


def test_a_large_file_gets_its_faults_too(service, large_book):
    [fault] = refused(service.client.post(PATH, content=large_book + b"X,1,0.01,-2,0.2,Retail\n"), 422)["errors"]
    assert (fault["row"], fault["column"]) == (150_002, "lgd")


def test_a_reader_stops_when_its_client_has_gone(service, large_book):
    before = service.everything(PATH)
    address = service.client.base_url
    with socket.create_connection((address.host, address.port)) as client:
        head = f"POST {PATH} HTTP/1.1\r\nHost: {address.host}\r\nContent-Length: {len(large_book)}\r\n\r\n"
        client.sendall(head.encode() + large_book)
        reader = reader_of(service)
        reader.suspend()  # so that it cannot end by finishing
    until(lambda: not reader.is_running())
    assert service.everything(PATH) == before


def test_a_file_is_read_like_an_earlier_one(service):
    first = service.get(f"{PATH}/{service.upload(BOOK, **AS_TEXT)}")
    for call in (
        {"content": BOOK, "params": {"like": first["id"]}},
        {"json": {"positions": RECORDS, "like": first["id"]}},
    ):
        again = service.client.post(PATH, **call).json()
        assert (again["sha256"], again["options"], again["warnings"]) == (first["sha256"], first["options"], [])
        assert (again["name"], again["as_of"]) == (None, None)
    changed = service.get(f"{PATH}/{service.upload(BOOK, like=first['id'], defaults=json.dumps({'LGD': 1}))}")
    assert changed["options"] == {"columns": {"ead": "balance"}, "defaults": {"LGD": 1, "currency": "EUR"}}
    assert pointers(service.client.post(PATH, content=BOOK, params={"like": "pf_none"})) == ["/like"]


def test_inherited_rows_and_dates_are_pointed_out(service):
    dated = b"ead,pd,lgd,maturity\n1,0.1,1,2030-12-31\n2,0.1,1,2031-12-31\n"
    first = service.upload(dated, as_of="2026-12-31", skip_rows="3-")
    [warning] = service.get(f"{PATH}/{service.upload(dated, like=first)}")["warnings"]
    assert "`skip_rows` 3-" in warning["detail"] and "2026-12-31" in warning["detail"]
    own = service.upload(dated, like=first, as_of="2027-12-31", skip_rows="[]")
    assert service.get(f"{PATH}/{own}")["warnings"] == []
    assert [row["maturity"] for row in service.everything(f"{PATH}/{own}/positions")] == [1096 / 365.25, 4]


def test_a_large_file_is_read_like_an_earlier_one_too(service, large_book):
    first = service.upload(loan_book(20), where="sector=Energy")
    rows = large_book.count(b"Energy")
    assert service.get(f"{PATH}/{service.upload(large_book, like=first)}")["positions"] == rows


def test_a_reader_that_is_killed_for_memory_costs_only_its_upload(service, large_book):
    with ThreadPoolExecutor() as pool:
        uploading = pool.submit(service.client.post, PATH, content=large_book)
        kill([reader_of(service)])
        assert "memory" in refused(uploading.result(), 413)["detail"]
