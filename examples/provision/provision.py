#!/usr/bin/env python3
"""A `--provision-command` that runs each messenger service on this machine, as one Synapse and one proxy.

Its settings are in the file that PROVISION_SETTINGS names, or in provision.toml beside it. Every step may be
repeated, since the registration service runs the command again after a crash.
"""

import hmac
import json
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import time
import tomllib
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

SETTINGS_FILE = Path(os.environ.get("PROVISION_SETTINGS", Path(__file__).with_name("provision.toml")))
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))
# The registration service's own variables would configure the proxy too.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("TIM_PROXY_")}


def call(url: str, body: object = None) -> bytes:
    with LOOPBACK.open(url, None if body is None else json.dumps(body).encode(), timeout=30) as answer:
        return bytes(answer.read())


def answers(url: str) -> bool:
    try:
        call(url)
    except OSError:
        return False
    return True


def wait_until(holds: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + 300
    while not holds():
        if time.monotonic() > deadline:
            sys.exit(f"waited in vain until {what}")
        time.sleep(0.2)


def free_ports(count: int) -> list[int]:
    holders = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    return [holder.getsockname()[1] for holder in holders]


class Service:
    def __init__(self, domain: str, settings: dict[str, Any]) -> None:
        if not re.fullmatch(r"[a-z0-9][a-z0-9.-]*", domain):
            sys.exit("the domain is no host name")
        self.domain, self.settings, self.folder = domain, settings, Path(settings["folder"]) / domain

    def create(self, order: dict[str, str]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self.write("registration-token", order["registration_token"])
        public, homeserver, forward, admin = json.loads(self.keep("ports.json", lambda: json.dumps(free_ports(4))))
        public = self.settings.get("ports", {}).get(self.domain, public)
        self.keep("admin-token", lambda: "not-issued-yet")
        flags = {
            "server-name": self.domain,
            "profile": order["profile"],
            "homeserver": f"http://127.0.0.1:{homeserver}",
            "forward-listen": f"127.0.0.1:{forward}",
            "admin-listen": f"127.0.0.1:{admin}",
            "data-dir": "proxy",
            "registration-token-file": "registration-token",
            "homeserver-admin-token-file": "admin-token",
        }
        lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in (flags | self.settings["serve"]).items())
        self.write("serve.toml", lines.replace("{domain}", self.domain).replace("{port}", str(public)))
        tim_proxy, config = self.settings["tim-proxy"], ["--config", str(self.folder / "serve.toml")]
        # The proxy comes first, as it creates the CA that Synapse must trust.
        self.start("proxy", [tim_proxy, "serve", *config], f"http://127.0.0.1:{admin}/readyz")

        own = json.loads(self.keep("homeserver.yaml", self.homeserver_settings))
        line = [tim_proxy, "synapse-config", *config, "--merge", "homeserver.yaml"]
        self.write("behind-proxy.yaml", subprocess.check_output(line, cwd=self.folder, env=ENVIRONMENT, text=True))
        line = [*self.settings["synapse"], "-c", str(self.folder / "homeserver.yaml"), "-c", "behind-proxy.yaml"]
        self.start("synapse", line, f"http://127.0.0.1:{homeserver}/health")
        if (self.folder / "admin-token").read_text() == "not-issued-yet":
            self.write("admin-token", register_admin(homeserver, own["registration_shared_secret"]))
            self.signal("proxy", signal.SIGHUP)

    def remove(self) -> None:
        """The data stay, under another name, until the provider deletes them."""
        for name in "proxy", "synapse":
            self.stop(name)
        if self.folder.exists():
            self.folder.rename(f"{self.folder}_removed_{time.time_ns()}")

    def homeserver_settings(self) -> str:
        own = {
            "server_name": self.domain,
            "report_stats": False,
            "signing_key_path": "signing.key",
            "registration_shared_secret": secrets.token_hex(32),
            "macaroon_secret_key": secrets.token_hex(32),
            "database": {"name": "sqlite3", "args": {"database": str(self.folder / "homeserver.db")}},
        }
        return json.dumps(own | self.settings.get("homeserver", {}), indent=2)

    def start(self, name: str, line: list[str], probe: str) -> None:
        if not self.signal(name, 0):
            environment = ENVIRONMENT | {"SSL_CERT_FILE": str(self.folder / "proxy/forward-ca.crt")}
            with (self.folder / f"{name}.log").open("ab") as log:
                process = subprocess.Popen(
                    line,
                    cwd=self.folder,
                    env=environment if name == "synapse" else ENVIRONMENT,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            self.write(f"{name}.pid", str(process.pid))
        wait_until(lambda: answers(probe) or not self.signal(name, 0), f"{name} answers")
        if not answers(probe):
            sys.exit(f"{name} has ended; see {self.folder / name}.log")

    def stop(self, name: str) -> None:
        self.signal(name, signal.SIGTERM)
        wait_until(lambda: not self.signal(name, 0), f"{name} has ended")

    def signal(self, name: str, number: int) -> bool:
        """Whether the process runs. After a reboot, its id may be another program's."""
        try:
            pid = int((self.folder / f"{name}.pid").read_text())
            if Path(f"/proc/{pid}/cwd").readlink() != self.folder.resolve():
                return False
            os.kill(pid, number)
        except OSError:
            return False
        return True

    def write(self, name: str, text: str) -> None:
        (draft := self.folder / f"{name}.new").write_text(text)
        draft.rename(self.folder / name)

    def keep(self, name: str, first: Callable[[], str]) -> str:
        if not (self.folder / name).exists():
            self.write(name, first())
        return (self.folder / name).read_text()


def register_admin(port: int, secret: str) -> str:
    """Returns its access token. The name is new each time, in case a crash lost an earlier token."""
    url, name = f"http://127.0.0.1:{port}/_synapse/admin/v1/register", f"tim-proxy-{secrets.token_hex(2)}"
    nonce, password = json.loads(call(url))["nonce"], secrets.token_urlsafe(32)
    mac = hmac.new(secret.encode(), f"{nonce}\0{name}\0{password}\0admin".encode(), "sha1").hexdigest()
    account = {"nonce": nonce, "username": name, "password": password, "admin": True, "mac": mac}
    return str(json.loads(call(url, account))["access_token"])


if __name__ == "__main__":
    os.umask(0o077)
    order = json.load(sys.stdin)
    service = Service(order["domain"], tomllib.loads(SETTINGS_FILE.read_text()))
    if order["action"] == "create":
        service.create(order)
    elif order["action"] == "remove":
        service.remove()
    else:
        sys.exit("the action is neither create nor remove")
