"""The API process."""

import socket
import tempfile

import uvicorn
from threadpoolctl import threadpool_limits

from tailcap_app import logs
from tailcap_app.api import create_app
from tailcap_app.http.context import Context
from tailcap_app.http.protocol import Protocol
from tailcap_app.settings import Settings, temporary_folder


class _Server(uvicorn.Server):
    def __init__(self, context: Context) -> None:
        config = uvicorn.Config(
            create_app(context),
            log_config=None,
            access_log=False,
            server_header=False,
            http=Protocol,
            ws="none",
            # Longer than clients and proxies keep an idle connection, so it is never closed under a new request.
            timeout_keep_alive=75,
            timeout_graceful_shutdown=max(int(context.settings.drain_seconds), 1),
        )
        super().__init__(config)
        self._context = context

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._context.watcher.close()  # or callers who wait on a job would hold up the stop
        await super().shutdown(sockets)


def main(descriptor: str) -> None:
    """Serve on the listening socket that the supervisor passed down."""
    settings = Settings()
    logs.configure(settings.log_level, settings.log_file)
    tempfile.tempdir = temporary_folder()
    threadpool_limits(1, "blas")  # on a busy machine a quote's small products would wait on BLAS's spinning threads
    _Server(Context(settings)).run([socket.socket(fileno=int(descriptor))])
