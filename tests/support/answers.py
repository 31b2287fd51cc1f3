"""Checks on the service's answers."""


def refused(answer, status):
    """The problem document of an answer that must have this status."""
    assert answer.status_code == status, answer.text
    assert answer.headers["content-type"] == "application/problem+json"
    problem = answer.json()
    assert problem["status"] == status
    assert problem["type"] and problem["title"] and problem["detail"]
    return problem


def pointers(answer):
    return [fault["pointer"] for fault in refused(answer, 422)["errors"]]
