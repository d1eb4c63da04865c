"""`tim-proxy sandbox`, as the directory and as the source of every certificate."""

from pathlib import Path
from typing import Any

from . import web
from .process import Service

PORTAL_HOST = "provider.test"


class Sandbox(Service):
    def __init__(self, folder: Path, **flags: Any) -> None:
        listeners = ["listen", *(name for name in flags if name.endswith("_listen"))]
        super().__init__("sandbox", folder, listeners, **flags | {"certify": [PORTAL_HOST, *flags.get("certify", [])]})
        self.data: Path = self.flags["data_dir"]
        self.web_ca = self.data / "web-ca.crt"

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def directory_flags(self) -> dict[str, Any]:
        url = self.url
        return {
            "vzd_url": url,
            "vzd_token_url": f"{url}/auth/realms/TI-Provider/protocol/openid-connect/token",
            "vzd_client_id": "sandbox",
            "vzd_client_secret_file": self.data / "client-secret",
        }

    def trust_flags(self) -> dict[str, Any]:
        return {"ti_root": self.data / "ti-root.crt", "ti_intermediate": self.data / "ti-intermediate.crt"}

    def login_flags(self) -> dict[str, Any]:
        """It needs `idp_listen`."""
        url = f"https://localhost:{self.ports['idp_listen']}"
        master = {
            "federation_master_url": f"{url}/master",
            "federation_master_key": self.data / "federation-master.crt",
        }
        return {"idp_entity": f"{url}/idp", **master}

    def onboarding_flags(self) -> dict[str, Any]:
        flags: dict[str, Any] = {"central_idp_url": f"{self.url}/central-idp", "central_idp_client_id": "sandbox"}
        flags |= {
            "token_signer_cert": self.data / "token-signer.crt",
            "token_signer_key": self.data / "token-signer.key",
        }
        if "kim_ldap_listen" in self.ports:
            flags |= {f"kim_{kind}_url": f"{kind}://{self.flags[f'kim_{kind}_listen']}" for kind in ("ldap", "smtp")}
            flags["kim_address"] = "portal@sandbox.kim.test"
        return flags

    def identity(self, domain: str) -> tuple[Path, Path]:
        """Certificate and key for a domain that is or was listed. They cover its subdomains and loopback too."""
        return self.data / "sites" / f"{domain.lower()}.crt", self.data / "sites" / f"{domain.lower()}.key"

    def stage(self, what: str, value: object) -> None:
        """`listings/MXID`, `inactive/TELEMATIK_ID` or `outage`."""
        response = web.exchange(web.connect(self.port), "PUT", f"/sandbox/{what}", value)
        if response.status != 204:
            raise RuntimeError(f"the sandbox refused {what}: {response.body!r}")
