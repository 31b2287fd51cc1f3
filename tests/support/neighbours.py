"""What a bank runs beside the service: an identity provider and a receiver of webhooks, each on a loopback port."""

import base64
import json
import secrets
import threading
import time
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, rsa


class _Neighbour:
    """Use it in a `with`. A subclass gives `answer(path, headers, body)`, which returns status, headers and body."""

    def __enter__(self):
        answer = self.answer

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                status, headers, content = answer(self.path, {k.lower(): v for k, v in self.headers.items()}, body)
                self.send_response(status)
                for name, value in {**headers, "content-length": str(len(content))}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 64

            def handle_error(self, *_):
                """Tests kill callers in the middle of a call."""

        self._server = Server(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.host}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class Issuer(_Neighbour):
    AUDIENCE = "api://tailcap"

    def __init__(self):
        self.keys, self.fetches, self.down = {}, 0, False
        self.add_key()

    def settings(self):
        return {"oidc_issuer": self.url, "oidc_audience": self.AUDIENCE}

    def add_key(self, algorithm="RS256"):
        """Publish a new key, which signs from now on. Returns its id."""
        key = rsa.generate_private_key(65537, 2048) if algorithm == "RS256" else ec.generate_private_key(ec.SECP256R1())
        self.keys[key_id := secrets.token_hex(4)] = key, algorithm
        return key_id

    def claims(self, **changes):
        """A writer's. A claim that is given as None is left out."""
        usual = {"iss": self.url, "aud": self.AUDIENCE, "sub": "ada", "exp": time.time() + 600, "roles": ["writer"]}
        return {name: value for name, value in (usual | changes).items() if value is not None}

    def token(self, **changes):
        key_id, (key, algorithm) = list(self.keys.items())[-1]
        return jwt.encode(self.claims(**changes), key, algorithm, headers={"kid": key_id})

    def header(self, **changes):
        return {"Authorization": f"Bearer {self.token(**changes)}"}

    def answer(self, path, headers, body):
        if self.down:
            return 503, {}, b""
        if path == "/.well-known/openid-configuration":
            return 200, {}, json.dumps({"issuer": self.url, "jwks_uri": f"{self.url}/keys"}).encode()
        self.fetches += 1
        public = [
            jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True) | {"kid": key_id, "use": "sig"}
            for key_id, (key, algorithm) in list(self.keys.items())
        ]
        return 200, {}, json.dumps({"keys": public}).encode()


class Call(NamedTuple):
    at: float
    headers: dict
    body: bytes
    status: int


class Receiver(_Neighbour):
    """Keeps its `calls` by path. A path answers with the `statuses` that are listed for it, and then with 204.

    The status HANG holds a call until the receiver closes.
    """

    HANG = 0

    def __init__(self):
        self.secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
        self.calls, self.statuses, self._closed = defaultdict(list), defaultdict(list), threading.Event()

    def __exit__(self, *_):
        self._closed.set()
        super().__exit__()

    def settings(self):
        return {"webhook_hosts": self.host, "webhook_secret": self.secret}

    def answer(self, path, headers, body):
        status = self.statuses[path].pop(0) if self.statuses[path] else 204
        self.calls[path].append(Call(time.monotonic(), headers, body, status))
        if status == self.HANG:
            self._closed.wait()
        return status or 500, {"Location": "/redirected"}, b""
