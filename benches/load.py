"""Requests from h2load, and what they cost the server."""

import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from harness.process import Service
from lab import OWN, PEER, Server

AS_CLIENT = {"Authorization": "Bearer syt_" + "t" * 36, "X-TIM-User-Agent": "bench, 1.0"}


def signed_by(origin: str, destination: str) -> dict[str, str]:
    return {"Authorization": f'X-Matrix origin="{origin}",destination="{destination}",key="ed25519:a",sig="{"s" * 86}"'}


AS_PEER = signed_by(PEER, OWN)


@dataclass
class Cost:
    cpu_us: float
    per_second: float
    p99_ms: float
    slowest_ms: float


@dataclass
class Load:
    path: str = f"/_matrix/client/v3/rooms/%21room%3A{OWN}/messages?dir=b&limit=10"
    headers: Mapping[str, str] = field(default_factory=lambda: AS_CLIENT)
    requests: int = 30_000
    options: str = "--h1 --clients=64"
    method: str = "GET"
    body: bytes | None = None

    def on(self, server: Server | Service) -> Cost:
        """Fails unless every request gets a 200."""
        with tempfile.NamedTemporaryFile("r") as log, tempfile.NamedTemporaryFile(buffering=0) as body:
            line = ["h2load", *self.options.split(), f"--requests={self.requests}", f"--log-file={log.name}"]
            line += ["--tls13-ciphers=TLS_AES_128_GCM_SHA256", "--groups=P-256", f"--header=:method: {self.method}"]
            line += [f"--header={name}: {value}" for name, value in self.headers.items()]
            if self.body is not None:
                body.write(self.body)
                line.append(f"--data={body.name}")
            cpu, began = cpu_us(server.pid), time.monotonic()
            subprocess.run([*line, f"https://127.0.0.1:{server.port}{self.path}"], check=True, capture_output=True)
            cpu, took = cpu_us(server.pid) - cpu, time.monotonic() - began
            good = [(int(at), int(micros)) for at, status, micros in map(str.split, log) if status == "200"]
        if len(good) != self.requests:
            raise RuntimeError(f"only {len(good)} of {self.requests} requests for {self.path} got a 200")
        # The first tenth competes with all the handshakes.
        settled = sorted(micros / 1000 for _, micros in sorted(good)[len(good) // 10 :])
        return Cost(cpu / len(good), len(good) / took, settled[len(settled) * 99 // 100], settled[-1])


ENCRYPTED = {"algorithm": "m.megolm.v1.aes-sha2", "ciphertext": "c" * 800, "session_id": "s" * 43}
SEND = f"/_matrix/client/v3/rooms/%21room%3A{OWN}/send/m.room.encrypted/1"
MESSAGE = Load(SEND, AS_CLIENT, 10_000, "--clients=64", "PUT", json.dumps(ENCRYPTED).encode())


def cpu_us(pid: int) -> float:
    """User and kernel time of the process, ended threads included."""
    process_cpu_clock = (~pid << 3) | 2
    return time.clock_gettime_ns(process_cpu_clock) / 1000


def interleaved(*runs: Callable[[], Cost], turns: int = 5) -> list[Cost]:
    """The median of each run's figures. Taking turns spreads the machine's noise over all of them."""
    rounds = [[vars(run()).values() for run in runs] for _ in range(turns)]
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True)]
