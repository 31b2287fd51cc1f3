import pytest

from tests.support.record_store import READER_KEY, STORES, WRITER_KEY, kept_json, restore


def as_much_as(found, recorded):
    """What was found, without the fields that later versions may have added."""
    if isinstance(found, dict) and isinstance(recorded, dict):
        return {name: as_much_as(value, recorded[name]) for name, value in found.items() if name in recorded}
    if isinstance(found, list) and isinstance(recorded, list) and len(found) == len(recorded):
        return list(map(as_much_as, found, recorded))
    return found


@pytest.mark.sqlite
@pytest.mark.parametrize(
    "version", sorted({"0.1.0", *(path.parent.name for path in STORES.glob("*/expected.json.gz"))})
)
def test_a_store_of_an_earlier_version_opens_and_works(new_service, version):
    expected = kept_json(STORES / version / "expected.json.gz")
    service = new_service(api_key=WRITER_KEY)
    restore(STORES / version, service.given["data"])
    assert service.command("migrate").returncode == 0

    with service:
        for path, recorded in expected["answers"].items():
            found = service.client.get(path, headers={"Authorization": f"Bearer {READER_KEY}"}).json()
            assert as_much_as(found, recorded) == recorded, path
        service.result(expected["queued"])

        for job_id in expected["succeeded"]:
            for part in ("report", "report?format=xlsx", "pack", "pack?format=xlsx"):
                assert service.client.get(f"/v1/jobs/{job_id}/{part}").status_code == 200
            then = service.result(job_id)
            now = service.result(service.submit(**service.job(job_id)["request"] | {"fit_id": then["run"]["fit_id"]}))
            old, new = (result["levels"][-1]["es"] for result in (then, now))
            assert abs(new["value"] - old["value"]) <= 4 * (old["std_error"] + new["std_error"])
