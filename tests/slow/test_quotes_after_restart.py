"""What a job kept is in the store, so quotes need neither the process that made it nor any worker."""

from tests.support import loan_book
from tests.support.answers import refused

DEAL = {"positions": [{"ead": 200_000, "pd": 0.01, "lgd": 0.45, "r2": 0.2}]}


def test_a_reader_gets_the_same_quote_from_a_restarted_service_with_no_worker(new_service):
    with new_service(api_key="a-key-that-may-also-write") as service:
        path = f"/v1/jobs/{service.result(service.submit(service.upload(loan_book()), quotes=True))['job_id']}"
        first, reader = service.client.post(f"{path}/quotes", json=DEAL), service.new_key("desk", "--role", "reader")
        service.stop()
        service.given["workers"] = 0
        service.start()
        again = service.client.post(f"{path}/quotes", json=DEAL, headers=reader)
        assert (again.status_code, again.json()) == (200, first.json())
        refused(service.client.post(f"{path}/cancel", headers=reader), 403)
