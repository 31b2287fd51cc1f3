"""No number of long steps keeps a small job waiting, and jobs that take turns do not keep preparing their books."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from tailcap_worker import work
from tests.support import loan_book, until

TOY_KIND = Path(__file__).parents[1] / "support" / "toy_kind"
SMALL = {"method": "plain", "scenarios": 1000}


def test_a_small_job_passes_any_number_of_steps_that_cannot_be_split(new_service, monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONPATH", str(TOY_KIND))
    with new_service(max_horses=3) as service:
        book = service.upload(loan_book(20))
        source = service.ended(service.submit(book, **SMALL))["id"]
        long_jobs = []
        for case in range(3):  # each lasts until the gate opens, and the third leaves no horse to spare
            body = {"from_job": source, "to_job": source, "cases": [case], "gate": str(tmp_path)}
            long_jobs.append(service.client.post("/v1/squares", json=body).json()["id"])
            until(lambda case=case: list(tmp_path.glob(f"{case}.*")))
            service.result(service.submit(book, **SMALL))
            assert len(service.children("tailcap_worker.process")[0].children()) <= 3
        assert [service.job(id)["status"] for id in long_jobs] == ["running"] * 3
        (tmp_path / "open").touch()
        assert [(job["status"], job["attempts"]) for job in map(service.ended, long_jobs)] == [("succeeded", 1)] * 3
        assert [len(list(tmp_path.glob(f"{case}.*"))) for case in range(2)] == [1, 1], "an older step was dropped"


@pytest.mark.parametrize(
    ("preparing", "stayed", "waiting", "makes_way"),
    [
        (0, 0.1, "new", False),
        (0, 1, "running", True),
        (1, 5, "running", False),
        (1, 5, "new", True),
        (1, 30, "running", True),
    ],
)
def test_a_turn_lasts_until_its_preparing_has_paid(monkeypatch, preparing, stayed, waiting, makes_way):
    clock = SimpleNamespace(now=0, preparing=7)
    monkeypatch.setattr(work, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(work, "seconds_preparing", lambda: clock.preparing)
    queue = SimpleNamespace(has_messages=lambda only_new: waiting == "new" or not only_new)
    visit = work.Visit(SimpleNamespace(queue=queue), None, None)
    clock.now, clock.preparing = stayed, clock.preparing + preparing
    assert visit.should_make_way() == makes_way
