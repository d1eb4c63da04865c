"""HTTP/1.1 requests that go out exactly as they are written."""

import http.client
import json
import socket
import ssl
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

Headers = Mapping[str, str] | Iterable[tuple[str, str]]
TIMEOUT = 60


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    @property
    def rule(self) -> str | None:
        """The rule that refused the request."""
        return self.headers.get("tim-proxy-rule")


def connect(port: int) -> socket.socket:
    return socket.create_connection(("127.0.0.1", port), TIMEOUT)


def secure(stream: socket.socket, ca: Path, name: str, protocol: str = "http/1.1") -> ssl.SSLSocket:
    context = ssl.create_default_context(cafile=ca)
    context.set_alpn_protocols([protocol])
    return context.wrap_socket(stream, server_hostname=name)


def write_request(stream: socket.socket, method: str, target: str, body: Any = None, headers: Headers = ()) -> None:
    """`body` is sent as it is if it is bytes, and else as JSON. Fields in `headers` replace the default ones."""
    fields = list(headers.items() if isinstance(headers, Mapping) else headers)
    content = b"" if body is None else body if isinstance(body, bytes) else json.dumps(body).encode()
    defaults = {"Host": getattr(stream, "server_hostname", "localhost")}
    named = {name.title() for name, _ in fields}
    if body is not None and "Transfer-Encoding" not in named:
        defaults |= {"Content-Type": "application/json", "Content-Length": str(len(content))}
    fields = [field for field in defaults.items() if field[0] not in named] + fields
    head = "".join([f"{method} {target} HTTP/1.1\r\n", *(f"{name}: {value}\r\n" for name, value in fields), "\r\n"])
    stream.sendall(head.encode() + content)


def read_response(stream: socket.socket, method: str = "GET") -> Response:
    with http.client.HTTPResponse(stream, method=method) as response:
        response.begin()
        return Response(response.status, response.headers, response.read())


def exchange(stream: socket.socket, method: str, target: str, body: Any = None, headers: Headers = ()) -> Response:
    """One request, after which the connection is closed."""
    with stream:
        write_request(stream, method, target, body, headers)
        return read_response(stream, method)


def bearer(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"}


def escaped(text: str) -> str:
    return quote(text, safe="")
