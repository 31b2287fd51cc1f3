"""Receiving request bodies, within their limits."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine, Iterable
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Any

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute
from python_multipart.exceptions import FormParserError
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from tailcap.documents import parse_json
from tailcap.errors import InputError
from tailcap_app.http.context import Service, context_of
from tailcap_app.http.limits import SizeLimit, upload_limit
from tailcap_app.settings import MIB, Settings

JSON_OPTIONS = ("columns", "defaults")  # in a query or a form they are JSON text
_FORM_ALLOWANCE_BYTES = 64 * 1024
_PARSED_ON_THE_LOOP_BYTES = 64 * 1024


async def _chunks(request: Request, limit: SizeLimit, allowance: int = 0) -> AsyncGenerator[bytes]:
    """A declared length past the limit is refused before anything is read."""
    limit.check(int(request.headers.get("content-length", 0)) - allowance)
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise InputError("The service takes no Content-Encoding. Send the body as it is.")
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        limit.check(size - allowance)
        yield chunk


class _ParsedRequest(Request):
    """A request whose body has been read as JSON, whatever its Content-Type said (`curl -d` says a form)."""

    def __init__(self, request: Request, body: bytes, document: Any) -> None:
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._body, self._json = body, document


class JsonRoute(APIRoute):
    """Holds a JSON body to the limits on size and depth before FastAPI validates it."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def limited(request: Request) -> Response:
            settings = (await context_of(request)).settings
            limit = SizeLimit(settings.max_request_bytes, "A request")
            body = b"".join([chunk async for chunk in _chunks(request, limit)])
            if len(body) <= _PARSED_ON_THE_LOOP_BYTES:
                document, request.state.body_digest = _parse(body, settings)
            else:
                document, request.state.body_digest = await run_in_threadpool(_parse, body, settings)
            return await handler(_ParsedRequest(request, body, document))

        return limited if self.body_field else handler


def _parse(body: bytes, settings: Settings) -> tuple[Any, str]:
    """The document, and a digest that spacing does not change."""
    document = parse_json(body, settings.max_json_depth)
    if not isinstance(document, dict):
        raise InputError.at("", "The body must be a JSON object.")
    return document, hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Upload:
    """A book as it came: in memory if it is small, else in a temporary file without a name."""

    body: IO[bytes]
    is_json: bool
    options: dict[str, Any]
    file_name: str | None = None

    def digest(self) -> str:
        """The same for a repeat, even though each multipart body has a boundary of its own."""
        self.body.seek(0)
        digest = hashlib.sha256(json.dumps([self.is_json, self.options], sort_keys=True).encode())
        while piece := self.body.read(MIB):
            digest.update(piece)
        return digest.hexdigest()


async def _receive_upload(request: Request, service: Service) -> AsyncIterator[Upload]:
    settings, query = service.settings, request.query_params.multi_items()
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != "multipart/form-data":
        is_json = media_type == "application/json" or media_type.endswith("+json")
        options = _options(query, settings)
        with SpooledTemporaryFile(MIB) as body:
            spool = UploadFile(body)  # type: ignore[arg-type]
            async for chunk in _chunks(request, upload_limit(settings, is_json)):
                await spool.write(chunk)
            yield Upload(body, is_json, options)
        return

    chunks = _chunks(request, upload_limit(settings, is_json=False), _FORM_ALLOWANCE_BYTES)
    try:
        form = await MultiPartParser(request.headers, chunks, max_files=1, max_fields=50).parse()
    except (MultiPartException, FormParserError, LookupError, UnicodeError) as error:
        raise InputError.at("/file", f"The multipart body cannot be read: {error}") from None
    try:
        file = form.get("file")
        if not isinstance(file, UploadFile):
            raise InputError.at("/file", "A multipart upload has the book as a file, in a part named `file`.")
        fields = [(name, value) for name, value in form.multi_items() if isinstance(value, str)]
        name = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", "", file.filename or "")[:200]
        yield Upload(file.file, False, _options([*query, *fields], settings), name or None)
    finally:
        await form.close()


def _options(given: Iterable[tuple[str, str]], settings: Settings) -> dict[str, Any]:
    """An empty value counts as none, since that is how a form sends a blank field. A list may come as repeats."""
    repeats = defaultdict(list)
    for name, text in given:
        if text:
            repeats[name].append(text)
    options: dict[str, Any] = {name: texts if len(texts) > 1 else texts[0] for name, texts in repeats.items()}
    for name in JSON_OPTIONS:
        if isinstance(options.get(name), str):
            options[name] = parse_json(options[name], settings.max_json_depth, f"/{name}")
    return options


ReceivedUpload = Annotated[Upload, Depends(_receive_upload)]
