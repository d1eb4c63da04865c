"""An HTTP/1.1 server that stands where a homeserver, a peer or a gateway would, and notes what reaches it."""

import contextlib
import io
import json
import socket
import socketserver
import ssl
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from http.client import HTTPMessage
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote


@dataclass
class Request:
    method: str
    target: str
    headers: HTTPMessage
    connection: socket.socket
    body: bytes = b""
    # Whether the body arrived up to the end that its framing announced.
    whole: bool = False
    # For an early answer that reads the body itself.
    unread: io.BufferedIOBase = field(default_factory=io.BytesIO)

    @property
    def path(self) -> str:
        return unquote(self.target.partition("?")[0])

    @property
    def json(self) -> Any:
        return json.loads(self.body)


@dataclass
class Reply:
    """`body` is bytes, an iterator of bytes, or else JSON. An iterator is chunked unless a Content-Length is given."""

    status: int = 200
    body: Any = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    # Closes the connection afterwards, without announcing that.
    hang_up: bool = False


# None closes the connection without an answer.
Answer = Callable[[Request], Reply | None]


class Recorder(socketserver.ThreadingTCPServer):
    """Listens on loopback, with TLS if `identity` gives a certificate and its key. `answer` may be replaced at will."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 256

    def __init__(self, answer: Answer = lambda _: Reply(), identity: tuple[Path, Path] | None = None, port: int = 0):
        super().__init__(("127.0.0.1", port), _Connection)
        self.port: int = self.socket.getsockname()[1]
        self.answer = answer
        # Asked before the body is read. A reply ends the connection with the body unread.
        self.early_answer: Answer = lambda _: None
        # A request is listed once its body has ended or broken off, and before it is answered.
        self.requests: list[Request] = []
        self.connections: set[socket.socket] = set()
        self.tls: ssl.SSLContext | None = None
        if identity:
            self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self.tls.load_cert_chain(*identity)
        self.url = f"{'https' if identity else 'http'}://127.0.0.1:{self.port}"
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()
        self.drop_connections()

    def drop_connections(self) -> None:
        for connection in list(self.connections):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def received(self, part: str) -> list[Request]:
        """The requests whose target contains `part`."""
        return [request for request in self.requests if part in request.target]

    def finish_request(self, request: Any, client_address: Any) -> None:
        # Callers hang up and refuse certificates on purpose.
        with (
            contextlib.suppress(OSError),
            self.tls.wrap_socket(request, server_side=True) if self.tls else request as connection,
        ):
            self.connections.add(connection)
            try:
                super().finish_request(connection, client_address)
            finally:
                self.connections.discard(connection)


class _Connection(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Recorder

    def _serve(self) -> None:
        assert isinstance(self.headers, HTTPMessage)
        # `self.path` has leading slashes folded.
        request = Request(
            self.command, self.requestline.split(" ")[1], self.headers, self.connection, unread=self.rfile
        )
        reply = self.server.early_answer(request)
        if reply is None:
            request.body, request.whole = self._read_body()
        self.server.requests.append(request)
        if request.whole:
            reply = self.server.answer(request)
        if reply:
            self._write(reply)
        if reply is None or reply.hang_up or not request.whole:
            self.close_connection = True

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = do_OPTIONS = do_PATCH = _serve

    def _read_body(self) -> tuple[bytes, bool]:
        if "Transfer-Encoding" not in self.headers:
            length = int(self.headers.get("Content-Length", 0))
            body = self.rfile.read(length)
            return body, len(body) == length
        chunks: list[bytes] = []
        while line := self.rfile.readline():
            size = int(line.partition(b";")[0], 16)
            chunks.append(self.rfile.read(size))
            if self.rfile.readline() and size == 0:
                return b"".join(chunks), True
        return b"".join(chunks), False

    def _write(self, reply: Reply) -> None:
        headers = {"Content-Type": "application/json"} | reply.headers
        bodiless = reply.status in (204, 304)
        parts: Iterable[bytes]
        if not isinstance(reply.body, Iterator):
            parts = [content := reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()]
            if not bodiless:
                headers.setdefault("Content-Length", str(len(content)))
        elif "Content-Length" in headers:
            parts = reply.body
        else:
            parts, headers["Transfer-Encoding"] = chunked(reply.body), "chunked"
        self.send_response_only(reply.status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if not bodiless and self.command != "HEAD":
            for part in parts:
                self.wfile.write(part)

    def log_message(self, format: str, *args: Any) -> None:
        pass


def chunked(parts: Iterable[bytes]) -> Iterator[bytes]:
    for part in parts:
        yield b"%x\r\n%b\r\n" % (len(part), part)
    yield b"0\r\n\r\n"
