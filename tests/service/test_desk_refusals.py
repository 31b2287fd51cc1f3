"""What is refused before anything is queued."""

import time


def test_too_many_factors_are_refused_before_their_matrix_is_mended(service, portfolio_id):
    size = 800
    correlation = [[1 if i == j else 0.9 * (-1) ** (i * j % 3) for j in range(size)] for i in range(size)]
    factors = {"names": [f"F{i}" for i in range(size)], "correlation": correlation, "nearest": True}
    began = time.monotonic()
    answer = service.client.post("/v1/jobs", json={"portfolio_id": portfolio_id, "model": {"factors": factors}})
    assert (answer.status_code, answer.json()["detail"]) == (422, "There are 800 factors, and the limit is 500.")
    assert time.monotonic() - began < 10  # mending takes several times as long
