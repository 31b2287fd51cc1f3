"""A program written against a release keeps working."""

import copy

import pytest
from redis import Redis
from rq import Queue
from rq.serializers import JSONSerializer

from tailcap_app.settings import Settings
from tests.support import until
from tests.support.compatibility import breaks, released_document

RELEASED = released_document("0.1.0")
GONE = object()
JOBS = ("paths", "/v1/jobs")
REQUEST = ("components", "schemas", "JobRequest")
FIELDS = (*REQUEST, "properties")
ESTIMATE = ("components", "schemas", "Estimate")


def test_nothing_of_the_released_schema_has_gone(service):
    assert breaks(RELEASED, service.get("/openapi.json")) == []


def edited(path, value):
    document = node = copy.deepcopy(RELEASED)
    for step in path[:-1]:
        node = node[step]
    if value is GONE:
        del node[path[-1]]
    else:
        node[path[-1]] = value
    return document


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ((*JOBS, "get"), GONE, "GET /v1/jobs: the route has gone"),
        ((*JOBS, "get", "operationId"), "jobs", "operationId"),
        ((*JOBS, "get", "parameters", 0), GONE, "query:page_size: has gone"),
        ((*JOBS, "get", "parameters", 0, "required"), True, "query:page_size: is now required"),
        ((*JOBS, "get", "parameters", 0, "schema", "maximum"), 9999, "upper bound"),
        ((*JOBS, "post", "responses", "202"), GONE, "the answer 202 has gone"),
        (("paths", "/v1/portfolios", "post", "requestBody", "content", "text/csv"), GONE, "text/csv has gone"),
        ((*REQUEST, "required"), ["portfolio_id", "owner"], "body/owner: is now required"),
        ((*FIELDS, "thresholds"), GONE, "body/thresholds: has gone"),
        ((*FIELDS, "precision", "exclusiveMaximum"), 0.5, "body/precision: an upper bound"),
        ((*FIELDS, "precision", "default"), 0.01, "body/precision: its default"),
        ((*FIELDS, "precision", "type"), "integer", "body/precision: the type number has gone"),
        ((*FIELDS, "confidence", "items", "minimum"), 0.9, "body/confidence/*: a lower bound"),
        ((*FIELDS, "confidence", "maxItems"), 19, "body/confidence: an upper bound"),
        ((*FIELDS, "scenarios", "anyOf", 1), GONE, "body/scenarios: the type null has gone"),
        ((*FIELDS, "portfolio_id", "pattern"), "^pf_", "body/portfolio_id: has a new pattern"),
        ((*FIELDS, "portfolio_id", "enum"), ["pf_1"], "body/portfolio_id: any other value has gone"),
        ((*FIELDS, "model", "oneOf", 1), GONE, "'student_t' has gone"),
        (("components", "schemas", "Method", "properties", "name", "enum", 2), GONE, "method/name: 'line' has gone"),
        ((*ESTIMATE, "properties", "low"), GONE, "200/levels/*/var/low: has gone"),
        ((*ESTIMATE, "required"), ["value"], "200/levels/*/var/low: may now be left out"),
        ((*ESTIMATE, "properties", "low"), {"anyOf": [{"type": "number"}, {"type": "null"}]}, "may now be null"),
    ],
)
def test_each_kind_of_break_is_seen(path, value, words):
    assert any(words in found for found in breaks(RELEASED, edited(path, value)))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ((*FIELDS, "name"), {"type": "string"}),
        ((*FIELDS, "precision", "maximum"), 0.9),
        ((*FIELDS, "portfolio_id", "maxLength"), GONE),
        ((*ESTIMATE, "properties", "bias"), {"type": "number"}),
    ],
)
def test_an_addition_is_no_break(path, value):
    assert breaks(RELEASED, edited(path, value)) == []


def test_a_message_that_the_release_left_in_the_queue_is_taken(service, finished_job):
    url = Settings(data=service.given["data"], redis_url=service.given.get("redis_url")).queue_url
    with Redis.from_url(url) as redis:
        queue = Queue("tailcap-new", connection=redis, serializer=JSONSerializer)
        message = queue.enqueue_call("worker.tasks.work_on", args=(finished_job,), timeout=-1, result_ttl=60)
        until(lambda: message.is_finished or message.is_failed)
        assert message.is_finished
