"""A proxy between a fake homeserver and a fake peer, with a sandbox of its own as the directory."""

import contextlib
from pathlib import Path
from typing import Any, Self, TypeVar

from . import web
from .fake_homeserver import ADMIN_TOKEN, FakeHomeserver, login
from .fake_peer import FakePeer, invite_event, x_matrix
from .h2_client import H2Client
from .process import Service, run
from .proxy import Proxy
from .sandbox import Sandbox

T = TypeVar("T")

OWN, PEER, THIRD = "praxis.test", "klinik.test", "apotheke.test"
INSURER, OTHER_INSURER, IK = "kasse.test", "ersatzkasse.test", "109500969"
UNLISTED = "outside.test"
REGISTRATION_TOKEN = "registration-token"
DOCTOR, NURSE = f"@doctor:{OWN}", f"@nurse:{PEER}"

CLIENT = "/_matrix/client/v3"
UPLOAD = "/_matrix/media/v3/upload"
CONTACTS = "/tim-contact-mgmt/v1.0.2/contacts"
# Federation requests: one that only stage 1 looks at, an invite and a transaction.
QUERY = "/_matrix/federation/v1/query/directory"
INVITE = "/_matrix/federation/v2/invite/!room:example.test/$event"
SEND = "/_matrix/federation/v1/send/1"


def contact(mxid: str = NURSE, name: str = "Nurse", **times: Any) -> dict[str, Any]:
    return {"displayName": name, "mxid": mxid, "inviteSettings": {"start": 0} | times}


class Rig:
    """Nothing asks DNS: the peer's recorder stands for every name that a test lets the proxy dial."""

    def __init__(self, folder: Path, domain: str = OWN) -> None:
        self.folder, self.domain, self.cleanup = folder, domain, contextlib.ExitStack()

    def __enter__(self) -> Self:
        with self.cleanup:
            domains = {"domain": [OWN, PEER, THIRD], "insurance_domain": [f"{INSURER}={IK}", OTHER_INSURER]}
            self.sandbox = self.own(Sandbox(self.folder / "sandbox", **domains)).start()
            self.peer = self.own(FakePeer(PEER, self.sandbox.identity(PEER)))
            self.homeserver = self.own(FakeHomeserver(self.domain, self.peer))
            self.proxy = self.replica("proxy")
            self.cleanup = self.cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.cleanup.close()

    def own(self, thing: contextlib.AbstractContextManager[T]) -> T:
        """Ends `thing` together with the rig."""
        return self.cleanup.enter_context(thing)

    def file(self, name: str, content: str | bytes) -> Path:
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def replica(self, name: str, **flags: Any) -> Proxy:
        """A further proxy for the same homeserver, not yet started."""
        defaults = {"workers": 1, "homeserver_admin_token_file": self.file("admin-token", ADMIN_TOKEN)}
        proxy = Proxy(self.folder / name, self.domain, self.homeserver.port, self.sandbox, **(defaults | flags))
        for domain in (PEER, THIRD, OTHER_INSURER, UNLISTED):
            proxy.resolve(domain, self.peer.port)
        proxy.flags["connect_to"] += [f"{host}.{PEER}:443=127.0.0.1:{self.peer.port}" for host in ("www", "push")]
        return self.own(proxy)

    def registration(self) -> Service:
        """A registration service, not yet started."""
        certificate, key = self.sandbox.identity(self.domain)
        flags = {"tls_cert": certificate, "tls_key": key, "registration_token_file": self._registration_token()}
        flags |= self.sandbox.directory_flags() | self.sandbox.trust_flags()
        return self.own(Service("registration", self.folder / "registration", ["listen", "admin_listen"], **flags))

    def list_from_registration(self, url: str) -> dict[str, Any]:
        flags = {"registration_url": url, "registration_token_file": self._registration_token()}
        return dict.fromkeys(self.sandbox.directory_flags()) | flags

    def list_from_file(self, file: Path) -> dict[str, Any]:
        return dict.fromkeys(self.sandbox.directory_flags()) | {"federation_list": file}

    def _registration_token(self) -> Path:
        return self.file("registration-token", f"{REGISTRATION_TOKEN}\n")

    def add_domain(self, domain: str) -> None:
        run("domain", "add", domain, telematik_id="1-test", **self.sandbox.directory_flags()).check_returncode()

    def signed_list(self, algorithm: str = "BP256R1") -> bytes:
        def ask(method: str, target: str, headers: web.Headers, body: bytes | None = None) -> web.Response:
            return web.exchange(web.connect(self.sandbox.port), method, target, body, headers)

        secret = (self.sandbox.data / "client-secret").read_text()
        form = f"grant_type=client_credentials&client_id=sandbox&client_secret={secret}".encode()
        kind = {"Content-Type": "application/x-www-form-urlencoded"}
        token = ask("POST", "/auth/realms/TI-Provider/protocol/openid-connect/token", kind, form).json["access_token"]
        token = ask("GET", "/ti-provider-authenticate", web.bearer(token)).json["access_token"]
        target = f"/tim-provider-services/FederationList/federationList.jws?sigAlg={algorithm}"
        return ask("GET", target, web.bearer(token)).body

    def h2(self) -> H2Client:
        return self.own(H2Client(self.proxy.connect("h2")))

    def signed(self, method: str, target: str, body: Any = None, via: Proxy | None = None) -> web.Response:
        """A request of the peer."""
        return (via or self.proxy).request(method, target, body, self.peer.sign(self.domain, method, target, body))

    def invite(self, inviter: str = NURSE, invitee: str = DOCTOR, via: Proxy | None = None) -> web.Response:
        return self.signed("PUT", INVITE, {"event": invite_event(inviter, invitee)}, via)

    def query_from(self, origin: str, via: Proxy | None = None) -> web.Response:
        return (via or self.proxy).request("GET", QUERY, headers=x_matrix(origin, self.domain))

    def query_to(self, destination: str, authority: str, via: Proxy | None = None) -> web.Response:
        """A request of our homeserver."""
        tunnel = (via or self.proxy).tunnel(authority)
        return web.exchange(tunnel, "GET", QUERY, headers=x_matrix(self.domain, destination))

    def contacts(self, method: str, body: Any = None, mxid: str = "", via: Proxy | None = None) -> web.Response:
        """The doctor's call of the contact API."""
        target = f"{CONTACTS}/{web.escaped(mxid)}" if mxid else CONTACTS
        return (via or self.proxy).request(method, target, body, login("doctor"))
