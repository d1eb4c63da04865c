"""The servers of a benchmark. The proxy under test has one core to itself, and all else shares another."""

import base64
import json
import os
import subprocess
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

from harness import web
from harness.process import eventually, reserve_port
from harness.proxy import Proxy
from harness.sandbox import Sandbox

OWN, PEER = "praxis.test", "klinik.test"
CORES = sorted(os.sched_getaffinity(0))
LOAD_CORE, PROXY_CORE = CORES[0], CORES[-1]


@dataclass
class Server:
    pid: int
    port: int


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
        self.list_file.write_bytes(message + b"." + encoded(b"".join(half.to_bytes(32) for half in pair)))

    def free_port(self) -> int:
        return int(self.enter_context(reserve_port()).getsockname()[1])

    def homeserver(self, tls_for: str | None = None) -> int:
        """nginx, answering 1 kB of JSON to everything but a download of 1 MiB and OpenID user info."""
        (self.folder / "media").write_bytes(os.urandom(1 << 20))
        port, page = self.free_port(), json.dumps({"chunk": "e" * 1000})
        tls = (
            "ssl; ssl_certificate {}; ssl_certificate_key {}".format(*self.sandbox.identity(tls_for)) if tls_for else ""
        )
        self.nginx(
            port,
            LOAD_CORE,
            f"""sendfile on; default_type application/json; client_max_body_size 0; large_client_header_buffers 4 64k;
            server {{
                listen 127.0.0.1:{port} backlog=4096 {tls};
                location ~ /media/download/ {{ root {self.folder}; try_files /media =404; }}
                location ~ /openid/userinfo$ {{ return 200 '{{"sub": "@user-1:{OWN}"}}'; }}
                location / {{ return 200 '{page}'; }}
            }}""",
        )
        return port

    def contenders(self, homeserver: int) -> dict[str, Server]:
        """Each with one worker, kept upstream connections, the forwarding fields, and no access log."""
        certificate, key = self.sandbox.identity(OWN)
        nginx_port, haproxy_port = self.free_port(), self.free_port()
        nginx = f"""
            upstream homeserver {{ server 127.0.0.1:{homeserver}; keepalive 512; keepalive_requests 1000000000; }}
            ssl_certificate {certificate}; ssl_certificate_key {key}; ssl_protocols TLSv1.3;
            proxy_http_version 1.1; proxy_max_temp_file_size 0; proxy_read_timeout 300s;
            proxy_set_header Connection ""; proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Proto https;
            server {{
                listen 127.0.0.1:{nginx_port} ssl http2 backlog=4096;
                location / {{ proxy_pass http://homeserver; }}
            }}"""
        both, haproxy = self.folder / "both.pem", self.folder / "haproxy.cfg"
        both.write_bytes(key.read_bytes() + certificate.read_bytes())
        haproxy.write_text(f"""
            global
                nbthread 1
                maxconn 4096
            listen matrix
                mode http
                bind 127.0.0.1:{haproxy_port} ssl crt {both} alpn h2,http/1.1
                timeout connect 10s
                timeout client 300s
                timeout server 300s
                http-reuse always
                option forwardfor
                http-request set-header X-Forwarded-Proto https
                server homeserver 127.0.0.1:{homeserver}\n""")
        ours = self.proxy(homeserver)
        return {
            "nginx": self.nginx(nginx_port, PROXY_CORE, nginx),
            "HAProxy": self.spawn(haproxy_port, PROXY_CORE, "haproxy", "-db", "-f", str(haproxy)),
            "tim-proxy": Server(ours.pid, ours.port),
        }

    def proxy(self, homeserver: int, cores: frozenset[int] = frozenset({PROXY_CORE}), **flags: Any) -> Proxy:
        """With every rule of the classic profile on."""
        source = dict.fromkeys(self.sandbox.directory_flags()) | {"federation_list": self.list_file}
        flags = {"workers": 1, "allowed_client_id": "bench", **source, **flags}
        proxy = self.enter_context(
            Proxy(Path(tempfile.mkdtemp(dir=self.folder)), OWN, homeserver, self.sandbox, **flags)
        )
        os.sched_setaffinity(0, cores)
        proxy.start()
        os.sched_setaffinity(0, {LOAD_CORE})
        return proxy

    def nginx(self, port: int, core: int, http: str) -> Server:
        config = self.folder / f"nginx-{port}.conf"
        kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        temporary = "".join(f"{kind}_temp_path {self.folder}/{kind};" for kind in kinds)
        config.write_text(f"""master_process off; daemon off; pid {config}.pid; events {{ worker_connections 8192; }}
            http {{ access_log off; keepalive_requests 1000000000; {temporary} {http} }}""")
        return self.spawn(port, core, "nginx", "-e", f"{config}.log", "-c", str(config))

    def spawn(self, port: int, core: int, *line: str) -> Server:
        process = self.enter_context(subprocess.Popen(["taskset", "-c", str(core), *line], stderr=subprocess.DEVNULL))
        self.callback(process.kill)
        eventually(lambda: web.connect(port), f"{line[0]} listens").close()
        return Server(process.pid, port)
