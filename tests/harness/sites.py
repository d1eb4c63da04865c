"""A small federation: the sandbox, and sites that are each a Synapse behind its proxy."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .process import reserve_port
from .proxy import Proxy
from .sandbox import Sandbox
from .synapse import Synapse
from .user import User


@dataclass
class Site:
    proxy: Proxy
    synapse: Synapse

    @property
    def domain(self) -> str:
        return self.proxy.domain

    def user(self, role: str) -> User:
        return User.register(self.proxy, role)

    def wait(self) -> None:
        """Waits for Synapse. Only then is there an admin token, which the proxy reads when it starts."""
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
    """`profiles` names each listed domain with its profile. Those with `epa` are listed as insurers."""

    def __init__(self, folder: Path, profiles: Mapping[str, str]) -> None:
        super().__init__()
        self.folder, self.profiles = folder, profiles
        self.ports: dict[str, int] = {
            domain: self.enter_context(reserve_port()).getsockname()[1] for domain in profiles
        }
        insurers = [domain for domain, profile in profiles.items() if profile == "epa"]
        others = [domain for domain in profiles if domain not in insurers]
        self.sandbox = self.enter_context(Sandbox(folder / "sandbox", domain=others, insurance_domain=insurers))

    def site(self, domain: str, **flags: Any) -> Site:
        """Starts the proxy. Synapse is left to `launch`, and then the site to `wait`."""
        if self.sandbox.process is None:
            self.sandbox.start()
        folder, profile = self.folder / domain, self.profiles[domain]
        synapse = self.enter_context(Synapse(folder / "synapse", domain))
        defaults: dict[str, Any] = {"profile": profile, "listen": f"127.0.0.1:{self.ports[domain]}"}
        if profile != "classic":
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
