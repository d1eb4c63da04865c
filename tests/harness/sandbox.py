"""`tim-proxy sandbox`, as the directory and as the source of every certificate."""

from pathlib import Path
from typing import Any

from . import web
from .process import Service


class Sandbox(Service):
    def __init__(self, folder: Path, **flags: Any) -> None:
        super().__init__("sandbox", folder, ["listen"], **flags)
        self.data: Path = self.flags["data_dir"]
        self.web_ca = self.data / "web-ca.crt"

    def directory_flags(self) -> dict[str, Any]:
        url = f"http://127.0.0.1:{self.port}"
        return {
            "vzd_url": url,
            "vzd_token_url": f"{url}/auth/realms/TI-Provider/protocol/openid-connect/token",
            "vzd_client_id": "sandbox",
            "vzd_client_secret_file": self.data / "client-secret",
        }

    def trust_flags(self) -> dict[str, Any]:
        return {"ti_root": self.data / "ti-root.crt", "ti_intermediate": self.data / "ti-intermediate.crt"}

    def identity(self, domain: str) -> tuple[Path, Path]:
        """Certificate and key for a domain that is or was listed. They cover its subdomains and loopback too."""
        return self.data / "sites" / f"{domain.lower()}.crt", self.data / "sites" / f"{domain.lower()}.key"

    def stage(self, what: str, value: object) -> None:
        """`listings/MXID`, `inactive/TELEMATIK_ID` or `outage`."""
        response = web.exchange(web.connect(self.port), "PUT", f"/sandbox/{what}", value)
        if response.status != 204:
            raise RuntimeError(f"the sandbox refused {what}: {response.body!r}")
