"""`tailcap serve`"""

from typing import Annotated

import typer

from tailcap_app.cli.environment import (
    Data,
    Threads,
    become_supervisor,
    settings_with,
)


def serve(
    host: Annotated[
        str | None, typer.Option(help="Only loopback until a key exists.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="0 picks a free one.", show_default="8000")] = None,
    data: Data = None,
    workers: Annotated[int | None, typer.Option(min=0, help="Worker processes.", show_default="1")] = None,
    threads: Threads = None,
    demo: Annotated[bool, typer.Option("--demo", help="Load four example quarters, and log to a file.")] = False,
) -> None:
    """Run the API and its workers.

    It uses SQLite and an embedded queue server unless TAILCAP_DATABASE_URL and TAILCAP_REDIS_URL are set.
    """
    settings = settings_with(host=host, port=port, data=data, workers=workers, threads=threads)
    if demo and not settings.log_file:
        settings_with(log_file=settings.data / "demo.log")
    become_supervisor("demo" if demo else "serve")
