"""A provider's registration service with its portal, and an Org-Admin who uses it."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyotp

from . import web
from .browser import Browser, Page
from .process import Service, eventually, reserve_port, run
from .proxy import routes_to
from .sandbox import PORTAL_HOST, Sandbox
from .user import new_password

PROVISION = Path(__file__).parents[2] / "examples" / "provision" / "provision.py"


class Provider(Service):
    """`ports` has the port of each domain's proxy, also of those that are still to be ordered."""

    def __init__(self, folder: Path, sandbox: Sandbox, ports: Mapping[str, int] = {}, **flags: Any) -> None:
        self.sandbox, self.sites, self.holder = sandbox, ports, reserve_port()
        port, (certificate, key) = self.holder.getsockname()[1], sandbox.identity(PORTAL_HOST)
        self.url = f"https://localhost:{port}"
        self.routes = [route for domain, port in ports.items() for route in routes_to(domain, port)]
        defaults = {
            "tls_cert": certificate,
            "tls_key": key,
            "workers": 1,
            "registration_token_file": folder / "token",
            "portal_listen": f"127.0.0.1:{port}",
            "portal_url": self.url,
            "outbound_ca": sandbox.web_ca,
            "connect_to": self.routes,
            **sandbox.directory_flags(),
            **sandbox.trust_flags(),
            **sandbox.onboarding_flags(),
        }
        super().__init__("registration", folder, ["listen", "admin_listen", "portal_listen"], **(defaults | flags))
        (folder / "token").write_text(new_password())

    def __exit__(self, *_: object) -> None:
        self.stop()
        for service in self.folder.glob("services/*.test"):
            order = json.dumps({"action": "remove", "domain": service.name})
            subprocess.run([PROVISION], input=order, text=True, env=os.environ | self.environment, check=True)
        self.holder.close()

    def start_provisioning(self) -> "Provider":
        """With the command of examples/provision."""
        settings = self.folder / "provision.toml"
        self.environment = {"PROVISION_SETTINGS": str(settings)}
        self.start(provision_command=PROVISION)
        certificate, key = self.sandbox.identity("{domain}")
        serve = {
            "listen": ["127.0.0.1:{port}"],
            "public-url": "https://matrix.{domain}",
            "tls-cert": certificate,
            "tls-key": key,
            "registration-url": f"https://localhost:{self.port}",
            "outbound-ca": [self.sandbox.web_ca],
            "connect-to": self.routes,
            "drain-timeout": "1s",
            **{name.replace("_", "-"): [file] for name, file in self.sandbox.trust_flags().items()},
        }
        synapse = [sys.executable, "-m", "harness.synapse_without_dns"]
        top = {"folder": self.folder / "services", "tim-proxy": os.environ["TIM_PROXY"], "synapse": synapse}
        settings.write_text(f"{_toml(top)}[serve]\n{_toml(serve)}[ports]\n{_toml(self.sites)}")
        return self

    def command(self, *words: str, **flags: Any) -> subprocess.CompletedProcess[str]:
        return run(*words, **self.flags | flags)

    def write_settings(self) -> Path:
        """The flags, as a file for `--config`."""
        flags = {name.replace("_", "-"): value for name, value in self.flags.items()}
        (file := self.folder / "registration.toml").write_text(_toml(flags))
        return file

    def state_of(self, domain: str) -> str:
        orders = json.loads(self.command("order", "list", json=True).stdout)
        return str([order["state"] for order in orders if order["domain"] == domain][-1])

    def approve(self, domain: str) -> "OrderedSite":
        self.command("order", "approve", domain).check_returncode()
        eventually(lambda: self.state_of(domain) == "active", f"{domain} is in service", 300)
        return OrderedSite(domain, self.sites.get(domain, 0), self.sandbox.web_ca)


class OrderedSite:
    def __init__(self, domain: str, port: int, ca: Path) -> None:
        self.domain, self.port, self.ca = domain, port, ca

    def request(self, method: str, target: str, body: Any = None, headers: web.Headers = ()) -> web.Response:
        return web.exchange(web.secure(web.connect(self.port), self.ca, self.domain), method, target, body, headers)


class OrgAdmin:
    def __init__(self, provider: Provider, name: str) -> None:
        self.provider, self.name, self.password = provider, name, new_password()
        self.browser = Browser(provider.sandbox.web_ca)

    def open(self, path: str) -> Page:
        return self.browser.open(self.provider.url + path)

    def submit(self, path: str, form: str, /, **typed: str) -> Page:
        return self.browser.submit(self.open(path), form, **typed)

    def show_card(self, telematik_id: str, profession: str = "50", **more: str) -> Page:
        link = self.submit("/register", "smcb").find('href="(authenticator://[^"]+)"')
        page = self.browser.open(f"{self.provider.sandbox.url}/sandbox/authenticator")
        return self.browser.submit(page, "card", link=link, id=telematik_id, profession=profession, **more)

    def create_account(self) -> None:
        page = self.submit("/register", "account", username=self.name, password=self.password)
        self.totp = pyotp.TOTP(page.element("totp-key"))
        self.recovery_codes = self.browser.submit(page, "totp", code=self.totp.now()).element("recovery-codes").split()

    def log_in(self, code: str | None = None) -> Page:
        """By default with the next code, as the present one has created the account."""
        code = code or self.totp.at(int(time.time()) + 30)
        return self.submit("/login", "login", username=self.name, password=self.password, code=code)

    def enrol(self, telematik_id: str, profession: str = "50") -> "OrgAdmin":
        self.show_card(telematik_id, profession)
        self.create_account()
        self.log_in().find('(id="order")')
        return self


def _toml(table: Mapping[str, Any]) -> str:
    return "".join(f'"{key}" = {json.dumps(value, default=str)}\n' for key, value in table.items())
