"""A long line on loopback."""

import queue
import socket
import socketserver
import threading
import time
from contextlib import suppress
from typing import Any


class Delay(socketserver.ThreadingTCPServer):
    """Passes bytes to and from the port `target`, each `seconds` after it came."""

    daemon_threads = True

    def __init__(self, target: int, seconds: float) -> None:
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self.port, self.target, self.seconds = self.server_address[1], target, seconds
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def finish_request(self, request: Any, client_address: Any) -> None:
        with socket.create_connection(("127.0.0.1", self.target)) as far:
            threading.Thread(target=self._carry, args=[far, request], daemon=True).start()
            self._carry(request, far)

    def _carry(self, source: socket.socket, sink: socket.socket) -> None:
        line: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def deliver() -> None:
            with suppress(OSError):
                for due, data in iter(line.get, (0, b"")):
                    time.sleep(max(0, due - time.monotonic()))
                    sink.sendall(data)

        threading.Thread(target=deliver, daemon=True).start()
        with suppress(OSError):
            while data := source.recv(1 << 20):
                line.put((time.monotonic() + self.seconds, data))
        line.put((0, b""))
