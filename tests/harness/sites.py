"""A small federation: the sandbox, and sites that are each a Synapse behind its proxy."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .browser import Browser
from .process import reserve_port
from .proxy import Proxy
from .sandbox import Sandbox
from .synapse import Synapse
from .user import User

FIRST_IK = 109500969


@dataclass
class Site:
    proxy: Proxy
    synapse: Synapse

    @property
    def domain(self) -> str:
        return self.proxy.domain

    def user(self, role: str) -> User:
        return User.register(self.proxy, role)

    def replica(self, folder: Path) -> Proxy:
        """A further proxy on the same database, not yet started."""
        shared = {name: value for name, value in self.proxy.flags.items() if name not in self.proxy.listeners}
        return Proxy(folder, self.domain, self.synapse.port, self.proxy.sandbox, **shared)

    def wait(self) -> None:
        """Waits for Synapse. Only then is there an admin token, which the proxy reads when it starts again."""
        self.synapse.wait()
        if token_file := self.proxy.flags.get("homeserver_admin_token_file"):
            token_file.write_text(self.synapse.register_admin())
            self.proxy.restart()

    @contextmanager
    def proxy_with(self, **flags: Any) -> Iterator[Proxy]:
        """The proxy runs with these flags for a while."""
        usual = dict(self.proxy.flags)
        try:
            yield self.proxy.restart(**flags)
        finally:
            self.proxy.flags = usual
            self.proxy.restart()


class Federation(ExitStack):
    """`profiles` names each listed domain with its profile. Those with `epa` are listed as insurers.

    The domains in `to_order` get a port and a certificate, and are not listed.
    """

    def __init__(self, folder: Path, profiles: Mapping[str, str], to_order: Sequence[str] = ()) -> None:
        super().__init__()
        self.folder, self.profiles = folder, profiles
        self.ports: dict[str, int] = {
            domain: self.enter_context(reserve_port()).getsockname()[1] for domain in [*profiles, *to_order]
        }
        insurers = [domain for domain, profile in profiles.items() if profile == "epa"]
        others = [domain for domain in profiles if domain not in insurers]
        flags: dict[str, Any] = dict.fromkeys(["idp_listen", "kim_ldap_listen", "kim_smtp_listen"], "127.0.0.1:0")
        flags["idp_connect_to"] = [f"matrix.{domain}:443=127.0.0.1:{self.ports[domain]}" for domain in insurers]
        flags |= {
            "domain": others,
            "insurance_domain": [f"{it}={ik}" for ik, it in enumerate(insurers, FIRST_IK)],
            "certify": to_order,
        }
        self.sandbox = self.enter_context(Sandbox(folder / "sandbox", **flags)).start()

    def browser(self, language: str = "en") -> Browser:
        return Browser(self.sandbox.web_ca, {f"matrix.{name}": port for name, port in self.ports.items()}, language)

    def site(self, domain: str, **flags: Any) -> Site:
        """Starts the proxy. Synapse is left to `launch`, and then the site to `wait`."""
        folder, profile = self.folder / domain, self.profiles[domain]
        synapse = self.enter_context(Synapse(folder / "synapse", domain))
        defaults: dict[str, Any] = {"profile": profile, "listen": f"127.0.0.1:{self.ports[domain]}"}
        if profile != "classic" or "org_admin" in flags:
            defaults["homeserver_admin_token_file"] = token_file = folder / "admin-token"
            token_file.write_text("not-issued-yet")
        proxy = self.enter_context(Proxy(folder / "proxy", domain, synapse.port, self.sandbox, **(defaults | flags)))
        for peer, port in self.ports.items():
            proxy.resolve(peer, port)
        return Site(proxy.start(), synapse)

    def start(self, *domains: str) -> list[Site]:
        """Sites with the usual settings, started side by side."""
        sites = [self.site(domain) for domain in domains]
        for site in sites:
            site.synapse.launch(site.proxy)
        for site in sites:
            site.wait()
        return sites
