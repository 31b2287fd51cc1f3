"""What the API says to bytes that never become a request."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tailcap_app.problems import MEDIA_TYPE, problem
from tailcap_app.settings import MIB


class Protocol(HttpToolsProtocol):
    """uvicorn's own answers in plain text, and keeps headers of any length, which need no key, in memory."""

    _head_bytes: int | None = None

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._head_bytes = 0

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._head_bytes is not None and not self.transport.is_closing():
            self._head_bytes += len(data)
            if self._head_bytes > MIB:
                self.send_400_response("")

    def send_400_response(self, msg: str) -> None:
        body = problem(400, "This is not valid HTTP, or its URL or headers are too long.").model_dump_json()
        head = ["HTTP/1.1 400 Bad Request", f"content-type: {MEDIA_TYPE}", f"content-length: {len(body)}"]
        self.transport.write("\r\n".join([*head, "connection: close", "", body]).encode())
        self.transport.close()
