"""An h2 client that a test drives stream by stream."""

import http.client
import json
import socket
from collections.abc import Callable, Mapping
from typing import Any, Self

from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.errors import ErrorCodes
from h2.settings import SettingCodes

from . import web

WINDOW = 1 << 30


class _Connection(H2Connection):
    said_goodbye = False

    # The library would drop the streams that a GOAWAY lets finish.
    def _receive_goaway_frame(self, frame: Any) -> tuple[list[Any], list[events.Event]]:
        self.said_goodbye = True
        return [], []


class H2Client:
    """Its window is wide open, so only the socket holds a download back."""

    def __init__(self, stream: socket.socket) -> None:
        self.stream = stream
        self.state = _Connection(H2Configuration(header_encoding="utf-8"))
        self.heads: dict[int, list[Any]] = {}
        self.bodies: dict[int, bytearray] = {}
        self.ended: set[int] = set()
        self.resets: dict[int, int | None] = {}
        self.state.initiate_connection()
        self.state.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: WINDOW})
        self.state.increment_flow_control_window(WINDOW)
        self.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stream.close()

    def open(self, method: str, target: str, headers: web.Headers = (), end: bool = True) -> int:
        """Queues a request's head, and returns its stream's id. `Host` becomes `:authority`."""
        given = headers.items() if isinstance(headers, Mapping) else headers
        fields = [(name.lower(), value) for name, value in given]
        authority = dict(fields).get("host", getattr(self.stream, "server_hostname", ""))
        pseudo = [(":method", method), (":scheme", "https"), (":authority", authority), (":path", target)]
        number = self.state.get_next_available_stream_id()
        self.state.send_headers(number, pseudo + [field for field in fields if field[0] != "host"], end_stream=end)
        self.bodies[number] = bytearray()
        return number

    def send(self, number: int, data: bytes, end: bool = True) -> None:
        """Gives up once the server has answered."""
        rest = memoryview(data)
        while rest:
            self.wait(lambda: self.is_over(number) or self.state.local_flow_control_window(number) > 0)
            if self.is_over(number):
                return
            size = min(self.state.local_flow_control_window(number), self.state.max_outbound_frame_size)
            self.state.send_data(number, bytes(rest[:size]))
            rest = rest[size:]
        if end:
            self.state.end_stream(number)
        self.flush()

    def cancel(self, number: int, code: ErrorCodes = ErrorCodes.CANCEL) -> None:
        self.state.reset_stream(number, code)

    def response(self, number: int) -> web.Response:
        self.wait(lambda: self.is_over(number))
        if number not in self.ended:
            raise ConnectionResetError(f"stream {number} was reset: {self.resets[number]!r}")
        headers = http.client.HTTPMessage()
        for name, value in self.heads[number]:
            headers[name] = value
        return web.Response(int(headers[":status"]), headers, bytes(self.bodies[number]))

    def request(self, method: str, target: str, body: Any = None, headers: web.Headers = ()) -> web.Response:
        if body is None:
            return self.response(self.open(method, target, headers))
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        fields = [*(headers.items() if isinstance(headers, Mapping) else headers)]
        number = self.open(method, target, [*fields, ("content-length", str(len(content)))], end=False)
        self.send(number, content)
        return self.response(number)

    def is_over(self, number: int) -> bool:
        return number in self.ended or number in self.resets

    def flush(self) -> None:
        if data := self.state.data_to_send():
            self.stream.sendall(data)

    def wait(self, holds: Callable[[], object]) -> None:
        self.flush()
        while not holds():
            if not (data := self.stream.recv(1 << 16)):
                raise ConnectionResetError("the server closed the connection")
            for event in self.state.receive_data(data):
                match event:
                    case events.ResponseReceived():
                        self.heads[event.stream_id] = list(event.headers)
                    case events.DataReceived():
                        self.bodies[event.stream_id] += event.data
                    case events.StreamEnded():
                        self.ended.add(event.stream_id)
                    case events.StreamReset():
                        self.resets[event.stream_id] = event.error_code
            self.flush()
