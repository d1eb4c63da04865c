"""The servers of a benchmark. The proxy under test has one core to itself, and all else shares another."""

import base64
import getpass
import json
import os
import subprocess
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

from harness import web
from harness.process import Service, eventually, memory_kib, reserve_port
from harness.proxy import Proxy
from harness.sandbox import Sandbox

OWN, PEER = "praxis.test", "klinik.test"
CORES = sorted(os.sched_getaffinity(0))
LOAD_CORE, PROXY_CORE = CORES[0], CORES[-1]
# A figure's name, its first value and its second.
Rows = Iterator[tuple[str, float, float]]


@dataclass
class Server:
    pid: int
    port: int


@contextmanager
def on_proxy_core(cores: Collection[int] = (PROXY_CORE,)) -> Iterator[None]:
    """For the processes that start meanwhile."""
    os.sched_setaffinity(0, cores)
    yield
    os.sched_setaffinity(0, {LOAD_CORE})


def reset_peak(service: Service) -> int:
    Path(f"/proc/{service.pid}/clear_refs").write_text("5")
    return memory_kib(service.pid)


class Lab(ExitStack):
    def __enter__(self) -> Self:
        os.sched_setaffinity(0, {LOAD_CORE})
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="tim-proxy-bench-")))
        self.sandbox = self.enter_context(Sandbox(self.folder / "sandbox", domain=[OWN, PEER])).start()
        self.list_file = self.folder / "list.jws"
        self.publish_list(1, 100_000)
        return self

    def publish_list(self, version: int, size: int) -> None:
        def encoded(data: bytes) -> bytes:
            return base64.urlsafe_b64encode(data).rstrip(b"=")

        signer = self.sandbox.data / "list-signer-bp256r1.crt"
        key = serialization.load_pem_private_key(signer.with_suffix(".key").read_bytes(), None)
        assert isinstance(key, ec.EllipticCurvePrivateKey)
        der = x509.load_pem_x509_certificate(signer.read_bytes()).public_bytes(serialization.Encoding.DER)
        names = [OWN, PEER, *(f"organisation-{number}.test" for number in range(size - 2))]
        entries = [{"domain": name, "telematikID": f"1-{name}", "isInsurance": False} for name in names]
        parts = [
            {"alg": "BP256R1", "x5c": [base64.b64encode(der).decode()]},
            {"version": version, "domainList": entries},
        ]
        message = b".".join(encoded(json.dumps(part).encode()) for part in parts)
        pair = utils.decode_dss_signature(key.sign(message, ec.ECDSA(hashes.SHA256())))
        draft = self.list_file.with_suffix(".new")
        draft.write_bytes(message + b"." + encoded(b"".join(half.to_bytes(32) for half in pair)))
        draft.rename(self.list_file)

    def free_port(self) -> int:
        return int(self.enter_context(reserve_port()).getsockname()[1])

    def homeserver(self, tls_for: str | None = None) -> int:
        """nginx, answering 1 kB of JSON to everything but a download of 1 MiB and OpenID user info."""
        (self.folder / "media").write_bytes(os.urandom(1 << 20))
        # nginx reads a whole upload only if it is to pass it on.
        port, sink, page = self.free_port(), self.free_port(), json.dumps({"chunk": "e" * 1000})
        tls = (
            "ssl; ssl_certificate {}; ssl_certificate_key {}".format(*self.sandbox.identity(tls_for)) if tls_for else ""
        )
        self.nginx(
            port,
            LOAD_CORE,
            f"""sendfile on; default_type application/json; client_max_body_size 0; large_client_header_buffers 4 64k;
            server {{ listen 127.0.0.1:{sink}; return 200 '{{}}'; }}
            server {{
                listen 127.0.0.1:{port} backlog=4096 {tls};
                location ~ /media/download/ {{ root {self.folder}; try_files /media =404; }}
                location ~ /openid/userinfo$ {{ return 200 '{{"sub": "@user-1:{OWN}"}}'; }}
                location ~ /upload$ {{
                    client_body_buffer_size 40m; proxy_set_body "-"; proxy_pass http://127.0.0.1:{sink};
                }}
                location / {{ return 200 '{page}'; }}
            }}""",
        )
        return port

    def contenders(self, homeserver: int, **flags: Any) -> dict[str, Server]:
        """Each with one worker, kept upstream connections, the forwarding fields, and no access log."""
        certificate, key = self.sandbox.identity(OWN)
        nginx_port, h2o_port = self.free_port(), self.free_port()
        nginx = f"""
            upstream homeserver {{ server 127.0.0.1:{homeserver}; keepalive 512; keepalive_requests 1000000000; }}
            ssl_certificate {certificate}; ssl_certificate_key {key}; ssl_protocols TLSv1.3;
            proxy_http_version 1.1; proxy_max_temp_file_size 0; proxy_read_timeout 300s;
            client_max_body_size 0; proxy_request_buffering off;
            proxy_set_header Connection ""; proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Proto https;
            server {{
                listen 127.0.0.1:{nginx_port} ssl http2 backlog=4096;
                location / {{ proxy_pass http://homeserver; }}
            }}"""
        haproxy = f"""http-reuse always
            option forwardfor
            http-request set-header X-Forwarded-Proto https
            server homeserver 127.0.0.1:{homeserver}"""
        tls = {"certificate-file": str(certificate), "key-file": str(key), "ocsp-update-interval": 0}
        h2o = {
            "user": getpass.getuser(),
            "num-threads": 1,
            "max-connections": 8192,
            "http2-idle-timeout": 300,
            "proxy.timeout.io": 300_000,
            "proxy.timeout.keepalive": 30_000,
            "listen": {"host": "127.0.0.1", "port": h2o_port, "ssl": tls},
            "hosts": {"default": {"paths": {"/": {"proxy.reverse.url": f"http://127.0.0.1:{homeserver}/"}}}},
        }
        (self.folder / "h2o.conf").write_text(json.dumps(h2o))
        ours = self.proxy(homeserver, **flags)
        return {
            "nginx": self.nginx(nginx_port, PROXY_CORE, nginx),
            "HAProxy": self.haproxy(self.free_port(), PROXY_CORE, haproxy),
            "H2O": self.spawn(h2o_port, PROXY_CORE, "h2o", "-c", str(self.folder / "h2o.conf")),
            "tim-proxy": Server(ours.pid, ours.port),
        }

    def proxy(self, homeserver: int, cores: Collection[int] = (PROXY_CORE,), **flags: Any) -> Proxy:
        """With every rule of its profile on."""
        source = dict.fromkeys(self.sandbox.directory_flags()) | {"federation_list": self.list_file}
        flags = {"workers": 1, "allowed_client_id": "bench", **source, **flags}
        proxy = Proxy(Path(tempfile.mkdtemp(dir=self.folder)), OWN, homeserver, self.sandbox, **flags)
        with on_proxy_core(cores):
            return self.enter_context(proxy).start()

    def inspecting(self) -> dict[str, Any]:
        """The flags of a profile that inspects each message."""
        return {"profile": "pro", "homeserver_admin_token_file": self.sandbox.data / "client-secret"}

    def haproxy(self, port: int, core: int, rules: str) -> Server:
        both, config = self.folder / "both.pem", self.folder / f"haproxy-{port}.cfg"
        both.write_bytes(b"".join(file.read_bytes() for file in self.sandbox.identity(OWN)))
        config.write_text(f"""
            global
                nbthread 1
                maxconn 4096
            listen matrix
                mode http
                bind 127.0.0.1:{port} ssl crt {both} alpn h2,http/1.1
                timeout connect 10s
                timeout client 300s
                timeout server 300s
                {rules}\n""")
        return self.spawn(port, core, "haproxy", "-db", "-f", str(config))

    def nginx(self, port: int, core: int, http: str) -> Server:
        config = self.folder / f"nginx-{port}.conf"
        kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        temporary = "".join(f"{kind}_temp_path {self.folder}/{kind};" for kind in kinds)
        config.write_text(f"""master_process off; daemon off; pid {config}.pid; events {{ worker_connections 8192; }}
            http {{ access_log off; keepalive_requests 1000000000; {temporary} {http} }}""")
        return self.spawn(port, core, "nginx", "-e", f"{config}.log", "-c", str(config))

    def spawn(self, port: int, core: int, *line: str) -> Server:
        process = self.enter_context(
            subprocess.Popen(["taskset", "-c", str(core), *line], stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        )
        self.callback(process.kill)
        eventually(lambda: web.connect(port), f"{line[0]} listens").close()
        return Server(process.pid, port)
