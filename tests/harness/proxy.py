"""`tim-proxy serve`, seen from outside and from its homeserver."""

import socket
import ssl
from pathlib import Path
from typing import Any

from . import web
from .process import Service
from .sandbox import Sandbox


def routes_to(domain: str, port: int) -> list[str]:
    """Values of `--connect-to`."""
    return [f"{host}=127.0.0.1:{port}" for host in (f"{domain}:443", f"{domain}:8448", f"matrix.{domain}:443")]


class Proxy(Service):
    """Serves `domain`, which delegates to matrix.DOMAIN:443. `flags` replace the defaults."""

    def __init__(self, folder: Path, domain: str, homeserver_port: int, sandbox: Sandbox, **flags: Any) -> None:
        self.domain, self.host, self.sandbox = domain, f"matrix.{domain}", sandbox
        certificate, key = sandbox.identity(domain)
        defaults = {
            "server_name": domain,
            "homeserver": f"http://127.0.0.1:{homeserver_port}",
            "public_url": f"https://{self.host}",
            "tls_cert": certificate,
            "tls_key": key,
            "outbound_ca": sandbox.web_ca,
            "connect_to": [],
            **sandbox.directory_flags(),
            **sandbox.trust_flags(),
        }
        super().__init__("serve", folder, ["listen", "forward_listen", "admin_listen"], **(defaults | flags))
        self.forward_ca: Path = self.flags["data_dir"] / "forward-ca.crt"

    def resolve(self, domain: str, port: int) -> None:
        """From the next start on, `domain` and matrix.DOMAIN are at this loopback port, so that DNS is never asked."""
        self.flags["connect_to"] += routes_to(domain, port)

    def connect(self, protocol: str = "http/1.1") -> ssl.SSLSocket:
        return web.secure(web.connect(self.port), self.sandbox.web_ca, self.host, protocol)

    def request(self, method: str, target: str, body: Any = None, headers: web.Headers = ()) -> web.Response:
        return web.exchange(self.connect(), method, target, body, headers)

    def tunnel(self, authority: str, name: str | None = None) -> socket.socket:
        """A way out, opened as Synapse opens it. `name` differs from the host after an SRV look-up."""
        stream = web.connect(self.ports["forward_listen"])
        stream.sendall(f"CONNECT {authority} HTTP/1.0\r\n\r\n".encode())
        answer = b""
        while not answer.endswith(b"\r\n\r\n") and (byte := stream.recv(1)):
            answer += byte
        if answer.split()[1:2] != [b"200"]:
            raise ConnectionRefusedError(answer)
        return web.secure(stream, self.forward_ca, name or authority.rpartition(":")[0])
