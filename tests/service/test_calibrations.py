"""/v1/calibrations, and `tailcap calibrate`, which must agree with it."""

import json
from pathlib import Path

from typer.testing import CliRunner

from tailcap_app.calibrations.openapi import EXAMPLE_COUNTS, EXAMPLE_RETURNS
from tailcap_app.cli import main
from tests.support.answers import pointers, refused

RETURNS = Path(__file__).parents[2] / "examples/factor_returns.csv"


def test_a_calibration_is_stored_once_listed_audited_and_deleted(service):
    call = {"json": {"rows": EXAMPLE_COUNTS, "name": "B loans"}, "headers": {"Idempotency-Key": "calibrate B"}}
    first, again = (service.client.post("/v1/calibrations/defaults", **call) for _ in range(2))
    assert (first.status_code, again.text, again.headers["idempotent-replayed"]) == (201, first.text, "true")
    refused(service.client.post("/v1/calibrations/defaults", **call | {"json": {"rows": EXAMPLE_COUNTS}}), 422)
    made, place = first.json(), first.headers["location"]
    assert (made["name"], service.get(place)) == ("B loans", made)
    for kind, items in (("defaults", [made]), ("returns", [])):
        listed = service.client.get("/v1/calibrations", params={"sha256": made["sha256"], "kind": kind})
        assert listed.json()["items"] == items
    for model in (made["model"], made["creditrisk_plus"]["model"]):
        assert service.client.post("/v1/models", json={"model": model}).status_code == 201
    assert service.client.delete(place).status_code == 204
    refused(service.client.get(place), 404)
    log = service.client.get("/v1/audit", params={"subject": made["id"]}).json()["items"]
    assert [entry["action"] for entry in log] == ["calibration.deleted", "calibration.created"]


def test_the_command_gives_what_the_service_does(service, tmp_path):
    served = service.client.post("/v1/calibrations/returns?ignore=West", files={"file": RETURNS.read_bytes()}).json()
    words = ["calibrate", "returns", str(RETURNS), "--ignore", "West", "--json", "--output", str(tmp_path / "m.json")]
    printed = json.loads(CliRunner().invoke(main, words).stdout)
    assert printed.items() <= served.items() and served["options"] == {"ignore": ["West"]}
    assert json.loads((tmp_path / "m.json").read_text()) == served["model"]
    refusal = CliRunner().invoke(main, ["calibrate", "defaults", str(RETURNS)])
    assert refusal.exit_code == 2 and "no column period" in refusal.stderr


def test_bad_histories_are_refused_by_place(service):
    def post(route, **body):
        return service.client.post(f"/v1/calibrations/{route}", json=body)

    assert pointers(post("defaults", rows=[EXAMPLE_COUNTS[0] | {"defaults": 801}])) == ["/rows/0/defaults"]
    assert pointers(post("defaults", rows=EXAMPLE_COUNTS, prices=True)) == ["/prices"]
    assert pointers(post("defaults", positions=[])) == ["/rows"]
    assert "/rows/1/Energy" in pointers(post("returns?prices=true", rows=EXAMPLE_RETURNS))
    refused(post("defaults", rows=[row | {"rating": f"R{n}"} for row in EXAMPLE_COUNTS for n in range(31)]), 413)
