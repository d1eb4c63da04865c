"""An unmodified Synapse whose way out is a proxy. It runs on the output of `synapse-config`."""

import hmac
import json
import os
import secrets
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from . import web
from .process import eventually, reserve_port, run
from .proxy import Proxy

EXAMPLES = Path(__file__).parents[2] / "examples" / "synapse"
NO_LIMIT = {"per_second": 1000, "burst_count": 1000}
SPEED = {
    "database": {"name": "sqlite3", "args": {"database": ":memory:"}},
    "bcrypt_rounds": 4,
    "background_updates": {"sleep_enabled": False},
    "rc_message": NO_LIMIT,
    "rc_room_creation": NO_LIMIT,
    "rc_login": {"address": NO_LIMIT, "account": NO_LIMIT},
    "rc_joins": {"local": NO_LIMIT, "remote": NO_LIMIT},
    "rc_invites": {"per_room": NO_LIMIT, "per_user": NO_LIMIT, "per_issuer": NO_LIMIT},
    "rc_federation": {"sleep_limit": 1000},
}


class Synapse:
    def __init__(self, folder: Path, domain: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.domain = folder, domain
        self.log_file, self.signing_key_file = folder / "synapse.log", folder / "signing.key"
        self.holder, self.secret = reserve_port(), secrets.token_hex(16)
        self.port: int = self.holder.getsockname()[1]
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        self.holder.close()

    def launch(self, proxy: Proxy, examples: Sequence[str | Path] = (), settings: Mapping[str, Any] = {}) -> None:
        """`proxy` must be running. `examples` names further files. Returns before Synapse is up."""
        files = [self.write_own(settings), *(EXAMPLES / name for name in examples)]
        needed = run("synapse-config", **proxy.flags, merge=files)
        needed.check_returncode()
        (self.folder / "behind-proxy.yaml").write_text(needed.stdout)
        self.run([*files, self.folder / "behind-proxy.yaml", EXAMPLES / "trial.yaml"], proxy)

    def write_own(self, settings: Mapping[str, Any]) -> Path:
        """A setting of None leaves Synapse at its default."""
        own = {
            "server_name": self.domain,
            "signing_key_path": str(self.signing_key_file),
            "registration_shared_secret": self.secret,
        }
        chosen = {key: value for key, value in {**own, **SPEED, **settings}.items() if value is not None}
        (file := self.folder / "homeserver.yaml").write_text(json.dumps(chosen))
        return file

    def run(self, files: Sequence[Path], proxy: Proxy) -> None:
        line = [sys.executable, "-m", "harness.synapse_without_dns", *(f"--config-path={file}" for file in files)]
        environment = os.environ | {"SSL_CERT_FILE": str(proxy.forward_ca)}
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                line, cwd=self.folder, env=environment, stdout=log, stderr=log, process_group=0
            )

    def wait(self) -> None:
        def is_up() -> bool:
            if self.process is None or self.process.poll() is not None:
                raise RuntimeError(f"Synapse for {self.domain} ended: {self.log_file.read_text()[-3000:]}")
            return self.request("GET", "/health").status == 200

        eventually(is_up, f"Synapse for {self.domain} is up", 240)

    def settle(self) -> None:
        """A new database has work in the background, such as filling the user directory."""
        eventually(lambda: "No more background updates" in self.log_file.read_text(), "Synapse has settled", 120)

    def request(self, method: str, target: str, body: Any = None, headers: web.Headers = ()) -> web.Response:
        """Straight to Synapse, around the proxy."""
        return web.exchange(web.connect(self.port), method, target, body, headers)

    def register_admin(self) -> str:
        """Returns the access token."""
        path, password = "/_synapse/admin/v1/register", secrets.token_hex(16)
        nonce = self.request("GET", path).json["nonce"]
        mac = hmac.new(self.secret.encode(), f"{nonce}\0tim-proxy\0{password}\0admin".encode(), "sha1").hexdigest()
        account = {"nonce": nonce, "username": "tim-proxy", "password": password, "admin": True, "mac": mac}
        return str(self.request("POST", path, account).json["access_token"])
