import asyncio
import json
import threading

import pytest

from tailcap_app.http.batches import Batches
from tests.support.answers import pointers


def test_the_status_view_is_the_job_without_its_request(service, portfolio_id, finished_job):
    job = service.job(finished_job)
    assert job.pop("request")["portfolio_id"] == portfolio_id
    assert service.get(f"/v1/jobs/{finished_job}", view="status") == job
    assert job in service.everything("/v1/jobs", view="status", portfolio_id=portfolio_id)
    assert service.job(finished_job) in service.everything("/v1/jobs", portfolio_id=portfolio_id)
    assert pointers(service.client.get(f"/v1/jobs/{finished_job}", params={"view": "short"})) == ["/view"]


def test_the_events_of_a_job_that_has_ended_are_one_end(service, finished_job):
    event, data = service.client.get(f"/v1/jobs/{finished_job}/events?view=status").text.strip().split("\n")
    assert event == "event: end"
    assert json.loads(data.removeprefix("data: ")) == service.get(f"/v1/jobs/{finished_job}", view="status")


def test_a_tag_gets_304_for_its_own_view(service, finished_job):
    path = f"/v1/jobs/{finished_job}"
    tag = service.client.get(path).headers["etag"]
    for held in (tag, f"W/{tag}", f'"other", {tag}', "*"):
        answer = service.client.get(path, headers={"If-None-Match": held})
        assert (answer.status_code, answer.content, answer.headers["etag"]) == (304, b"", tag)
    assert service.client.get(path, headers={"If-None-Match": '"other"'}).status_code == 200
    status_tag = service.client.get(path, params={"view": "status"}).headers["etag"]
    assert service.client.get(path, headers={"If-None-Match": status_tag}).status_code == 200


def test_the_tag_changes_with_the_job(service, portfolio_id):
    path = f"/v1/jobs/{service.submit(portfolio_id, method='plain', scenarios=10**11)}"
    unfinished = service.client.get(path, headers={"If-None-Match": "*"})
    service.client.post(f"{path}/cancel")
    assert (unfinished.status_code, unfinished.headers["retry-after"]) == (304, "1")
    assert (
        service.client.get(path, headers={"If-None-Match": unfinished.headers["etag"]}).json()["status"] == "cancelled"
    )


def test_look_ups_share_a_query_but_never_one_that_began_before_them():
    calls, begun, go_on = [], threading.Event(), threading.Event()

    def load(keys):
        calls.append(sorted(keys))
        begun.set()
        go_on.wait()
        if "bad" in keys:
            raise OSError
        return {key: f"{key}{len(calls)}" for key in keys if key != "absent"}

    async def ask():
        batches = Batches(load)
        first = asyncio.create_task(batches.get("a"))
        await asyncio.to_thread(begun.wait)
        gone, *later = (asyncio.create_task(batches.get(key)) for key in ("a", "a", "b", "absent"))
        await asyncio.sleep(0)
        gone.cancel()
        go_on.set()
        assert await asyncio.gather(first, *later) == ["a1", "a2", "b2", None]
        with pytest.raises(OSError):
            await batches.get("bad")
        assert await batches.get("a") == "a4"

    asyncio.run(ask())
    assert calls[:2] == [["a"], ["a", "absent", "b"]]
