"""Memory for clients that wait in `/sync`."""

import itertools
import multiprocessing
import selectors
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from email.utils import formatdate
from multiprocessing.sharedctypes import Synchronized

from harness import web
from harness.h2_client import H2Client
from harness.process import eventually, memory_kib
from harness.proxy import Proxy
from lab import OWN, Lab, Server
from load import AS_CLIENT

FIRST_SYNC = 100_000
SYNC = "/_matrix/client/v3/sync"
LONG_POLL = f"{SYNC}?since=s1&timeout=300000"
ANSWERED_POLL = f"{SYNC}?filter=1&timeout=0&since=s72594_4483_1934_1_1_1_1_1_0_1"
# As Synapse sends it.
LATER_SYNC = (
    "HTTP/1.1 200 OK\r\nServer: Synapse/1.163.2\r\nDate: {date}\r\nContent-Type: application/json\r\n"
    "Cache-Control: no-cache, no-store, must-revalidate\r\nAccess-Control-Allow-Origin: *\r\n"
    "Access-Control-Allow-Methods: GET, HEAD, POST, PUT, DELETE, OPTIONS\r\n"
    "Access-Control-Allow-Headers: X-Requested-With, Content-Type, Authorization, Date\r\n"
    "Access-Control-Expose-Headers: Synapse-Trace-Id, Server\r\nContent-Length: 400\r\n\r\n" + 400 * " "
)


def hold_long_polls(listener: socket.socket, held: "Synchronized[int]") -> None:
    selector, seconds = selectors.DefaultSelector(), itertools.count()
    selector.register(listener, selectors.EVENT_READ)
    while True:
        for key, _ in selector.select():
            stream = key.fileobj
            assert isinstance(stream, socket.socket)
            try:
                if stream is listener:
                    selector.register(listener.accept()[0], selectors.EVENT_READ)
                elif LONG_POLL.encode() in (request := stream.recv(4096)):
                    held.value += 1
                elif b"since=" in request:
                    stream.sendall(LATER_SYNC.format(date=formatdate(next(seconds), usegmt=True)).encode())
                elif request:
                    stream.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % FIRST_SYNC + bytes(FIRST_SYNC))
                else:
                    raise ConnectionError
            except ConnectionError:
                selector.unregister(stream)
                stream.close()


class Waiting:
    """A homeserver that answers a first sync with 100 kB, then `later` ones of an h2 client, and never the last."""

    def __init__(self, lab: Lab, protocol: str, later: int = 0) -> None:
        self.later = later
        self.lab, self.protocol, self.held = lab, protocol, multiprocessing.Value("q", 0)
        with socket.create_server(("127.0.0.1", 0), backlog=4096) as listener:
            self.port: int = listener.getsockname()[1]
            # A process of its own, with its own open-file limit.
            process = multiprocessing.Process(target=hold_long_polls, args=(listener, self.held), daemon=True)
            process.start()
        lab.callback(process.kill)

    def kib_each(self, server: Server | Proxy, clients: int) -> float:
        # Growth beyond a first tenth, which takes up whatever memory start-up has left free.
        with self.clients(server, clients // 10):
            before, further = memory_kib(server.pid), clients - clients // 10
            with self.clients(server, further):
                return (memory_kib(server.pid) - before) / further

    @contextmanager
    def clients(self, server: Server | Proxy, count: int) -> Iterator[None]:
        context, expected = ssl.create_default_context(cafile=self.lab.sandbox.web_ca), self.held.value + count
        context.set_alpn_protocols([self.protocol])
        with ExitStack() as streams:
            for _ in range(count):
                plain = web.connect(server.port)
                plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                stream = streams.enter_context(context.wrap_socket(plain, server_hostname=OWN))
                if len(self._begin_waiting(stream).body) != FIRST_SYNC:
                    raise RuntimeError("a first sync failed")
            eventually(lambda: self.held.value == expected, "every long poll has reached the homeserver")
            time.sleep(1)
            yield

    def _begin_waiting(self, stream: socket.socket) -> web.Response:
        if self.protocol == "h2":
            first = (client := H2Client(stream)).request("GET", SYNC, headers=AS_CLIENT)
            for _ in range(self.later):
                client.request("GET", ANSWERED_POLL, headers=AS_CLIENT)
            client.open("GET", LONG_POLL, AS_CLIENT)
            client.flush()
        else:
            web.write_request(stream, "GET", SYNC, headers=AS_CLIENT)
            first = web.read_response(stream)
            web.write_request(stream, "GET", LONG_POLL, headers=AS_CLIENT)
        return first
