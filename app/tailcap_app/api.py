"""The FastAPI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from tailcap.version import VERSION
from tailcap_app import dashboard
from tailcap_app.audit import routes as audit
from tailcap_app.calibrations import routes as calibrations
from tailcap_app.fits import routes as fits
from tailcap_app.health import routes as health
from tailcap_app.http import errors, openapi
from tailcap_app.http.access import Access
from tailcap_app.http.context import Context
from tailcap_app.http.observe import Observe
from tailcap_app.http.prefix import Prefix
from tailcap_app.jobs import routes as jobs
from tailcap_app.jobs.kind_routes import router_of
from tailcap_app.jobs.kinds import KINDS
from tailcap_app.jobs.polls import Polls
from tailcap_app.models import routes as models
from tailcap_app.packs import routes as packs
from tailcap_app.portfolios import routes as portfolios
from tailcap_app.quotes import routes as quotes
from tailcap_app.results import headlines
from tailcap_app.results import routes as results
from tailcap_app.series import routes as series

_DESCRIPTION = """\
Upload a portfolio, post a job about it, wait for the job and read its result.

Losses are positive amounts in the portfolio's currency, and probabilities are fractions.
Every figure comes with a 95% interval. Every error is an RFC 9457 problem.
"""


def create_app(context: Context) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        listening = asyncio.create_task(context.watcher.listen())
        yield
        listening.cancel()
        context.database.close()

    app = FastAPIOffline(
        title="tailcap",
        summary="Credit portfolio capital on demand",
        description=_DESCRIPTION,
        version=VERSION,
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
        exception_handlers=dict.fromkeys(errors.EXPECTED, errors.handle),
    )
    app.state.context, app.state.polls = context, Polls(context)
    # Jobs first: routes are tried in order, and polls are most of the traffic.
    for module in (
        jobs,
        portfolios,
        models,
        results,
        packs,
        headlines,
        quotes,
        series,
        fits,
        calibrations,
        audit,
        health,
        dashboard,
    ):
        app.include_router(module.router)
    for kind in KINDS.values():
        app.include_router(router_of(kind))

    app.add_middleware(Access, context=context)
    if context.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=context.settings.cors_origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Idempotency-Key", "If-None-Match", "X-Request-ID"],
            expose_headers=[
                "Content-Disposition",
                "ETag",
                "Idempotent-Replayed",
                "Location",
                "Retry-After",
                "X-Request-ID",
            ],
        )
    app.add_middleware(Observe)
    if context.settings.root_path:
        app.add_middleware(Prefix, prefix=context.settings.root_path)

    generate = app.openapi
    app.openapi = cache(lambda: openapi.completed(generate()))  # type: ignore[method-assign]
    return app
