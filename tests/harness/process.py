"""The tim-proxy binary: commands that end, and services that listen."""

import json
import os
import re
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from . import web

T = TypeVar("T")


def eventually(probe: Callable[[], T], what: str, seconds: float = 30) -> T:
    """The first true result of `probe`. Connection errors count as not yet."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if result := probe():
                return result
        except ConnectionError:
            pass
        time.sleep(0.03)
    raise TimeoutError(f"waited {seconds} s until {what}")


def reserve_port() -> socket.socket:
    """Keeps a port for a server that others must know of before it starts. The server binds with SO_REUSEADDR."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


def command(*words: object, **flags: Any) -> list[str]:
    """`tls_cert=x` is `--tls-cert=x`. A list repeats its flag, True is a switch, and None leaves the flag out."""
    line = [os.environ["TIM_PROXY"], *map(str, words)]
    for name, values in flags.items():
        flag = "--" + name.replace("_", "-")
        values = values if isinstance(values, list) else [values]
        line += [flag if value is True else f"{flag}={value}" for value in values if value is not None]
    return line


def run(*words: object, env: Mapping[str, str] | None = None, **flags: Any) -> subprocess.CompletedProcess[str]:
    environment = {**os.environ, **(env or {})}
    return subprocess.run(command(*words, **flags), env=environment, capture_output=True, text=True, timeout=60)


class Service:
    """A subcommand that listens, on port 0. Started again, it keeps its ports and its data."""

    def __init__(self, subcommand: str, folder: Path, listeners: list[str], **flags: Any) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.subcommand, self.folder, self.listeners = subcommand, folder, listeners
        self.flags: dict[str, Any] = dict.fromkeys(listeners, "127.0.0.1:0") | {"data_dir": folder / "data"} | flags
        self.log_file = folder / "log.jsonl"
        self.ports: dict[str, int] = {}
        self.environment: dict[str, str] = {}
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, **flags: Any) -> Self:
        self.flags |= flags
        earlier = len(self.records())
        with self.log_file.open("ab") as log:
            line = command(self.subcommand, **self.flags, log_format="json")
            self.process = process = subprocess.Popen(
                line, env=os.environ | self.environment, stdout=subprocess.DEVNULL, stderr=log, process_group=0
            )

        def listening() -> dict[str, str]:
            if process.poll() is not None:
                raise RuntimeError(f"{self.subcommand} exited {process.returncode}: {self.log_file.read_text()}")
            found = {r["listener"].replace("-", "_"): r["address"] for r in self.records()[earlier:] if "listener" in r}
            return found if len(found) == len(self.listeners) else {}

        addresses = eventually(listening, f"{self.subcommand} listens")
        self.flags |= addresses
        self.ports = {name: int(address.rpartition(":")[2]) for name, address in addresses.items()}
        if "admin_listen" in self.ports:
            eventually(lambda: self.admin("/readyz").status == 200, f"{self.subcommand} is ready")
        return self

    def stop(self, how: signal.Signals = signal.SIGKILL) -> int | None:
        """Returns the exit code."""
        if self.process is None:
            return None
        self.process.send_signal(how)
        return self.process.wait(60)

    def send(self, number: signal.Signals) -> None:
        os.kill(self.pid, number)

    def restart(self, **flags: Any) -> Self:
        self.stop()
        return self.start(**flags)

    @property
    def pid(self) -> int:
        assert self.process is not None
        return self.process.pid

    @property
    def port(self) -> int:
        return self.ports["listen"]

    def records(self) -> list[dict[str, Any]]:
        lines = self.log_file.read_text().splitlines() if self.log_file.exists() else []
        return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("}")]

    def admin(self, path: str) -> web.Response:
        return web.exchange(web.connect(self.ports["admin_listen"]), "GET", path)

    def metric(self, series: str) -> float:
        """As in `metric('refusals_total{rule="size"}')`. A series that does not exist is an error."""
        found = re.search(rf"^tim_proxy_{re.escape(series)} (\S+)$", self.admin("/metrics").body.decode(), re.M)
        if found is None:
            raise KeyError(series)
        return float(found[1])


def memory_kib(pid: int, field: str = "VmRSS") -> int:
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(fields[field].split()[0])
