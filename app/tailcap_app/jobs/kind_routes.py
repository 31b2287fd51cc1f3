"""The two routes that each kind of job has to itself: one to post it, and one for its result."""

from fastapi import APIRouter, Response
from sqlalchemy.orm import Session

from tailcap_app.http.bodies import JsonRoute
from tailcap_app.http.context import Service
from tailcap_app.http.idempotency import Answer, Once
from tailcap_app.http.openapi import problems
from tailcap_app.jobs import callbacks, views
from tailcap_app.jobs import queries as jobs
from tailcap_app.jobs.kind import Kind
from tailcap_app.jobs.schemas import Order


def router_of(kind: Kind) -> APIRouter:
    router = APIRouter(route_class=JsonRoute)

    @router.post(
        **kind.submit._asdict(), tags=["jobs"], status_code=202, response_model=kind.job, responses=problems(429)
    )
    def submit(request: kind.request, post: Once, service: Service) -> Response:  # type: ignore[name-defined]
        if earlier := post.replay():
            return earlier
        order: Order = request
        if order.callback_url is not None:
            callbacks.allowed_url(order.callback_url, service.settings.webhook_hosts)
        submission, accepted = kind.check(request, service), []

        def accept(session: Session) -> Answer:
            job = jobs.accept(session, kind.name, submission, post.caller, service.settings.max_queued_jobs)
            accepted.append(job.id)
            return Answer(202, views.view(job), f"/v1/jobs/{job.id}")

        response = post.commit(accept)
        for job_id in accepted:  # only now that it is committed, and not for a repeat
            service.queue.send(job_id, new=True)
        response.headers["Retry-After"] = "1"
        return response

    @router.get(**kind.fetch._asdict(), tags=["results"], response_model=kind.result, responses=problems(409))
    def fetch(job_id: str, service: Service) -> Response:
        return Response(views.result_of(job_id, kind.name, service).result, media_type="application/json")

    return router
