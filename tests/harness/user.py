"""A Matrix client, as far as the story and the tests need one."""

import json
import secrets
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

from . import web
from .process import eventually
from .web import escaped

CLIENT = "/_matrix/client/v3"
CONTACTS = "/tim-contact-mgmt/v1.0/contacts"
DELIVERY_SECONDS = 90


class Server(Protocol):
    domain: str

    def request(self, method: str, target: str, body: Any = None, headers: web.Headers = ()) -> web.Response: ...


class UnexpectedAnswer(Exception):
    pass


def accepted(response: web.Response) -> web.Response:
    if not 200 <= response.status < 300:
        raise UnexpectedAnswer(f"{response.status} {response.body.decode(errors='replace')}, rule {response.rule}")
    return response


def new_password() -> str:
    """One that the policy of `synapse-config` takes."""
    return f"Pw-1{secrets.token_hex(6)}a"


@dataclass
class User:
    server: Server
    id: str
    token: str
    password: str = ""

    @classmethod
    def register(cls, server: Server, role: str) -> Self:
        """The user is named after the role, with a suffix if that name is taken."""
        account = {"username": role, "password": new_password(), "auth": {"type": "m.login.dummy"}}
        response = server.request("POST", f"{CLIENT}/register", account)
        if response.status == 400 and response.json["errcode"] == "M_USER_IN_USE":
            return cls.register(server, f"{role}-{secrets.token_hex(2)}")
        return cls(server, accepted(response).json["user_id"], response.json["access_token"], str(account["password"]))

    @classmethod
    def log_in(cls, server: Server, name: str, password: str) -> Self:
        login = {"type": "m.login.password", "identifier": {"type": "m.id.user", "user": name}, "password": password}
        session = accepted(server.request("POST", f"{CLIENT}/login", login)).json
        return cls(server, session["user_id"], session["access_token"], password)

    def at(self, server: Server) -> Self:
        """The same session through another door."""
        return replace(self, server=server)

    def request(self, method: str, path: str, body: Any = None) -> web.Response:
        """`path` counts from the client API, unless it starts with a slash."""
        target = path if path.startswith("/") else f"{CLIENT}/{path}"
        return self.server.request(method, target, body, web.bearer(self.token))

    def call(self, method: str, path: str, body: Any = None) -> Any:
        """The JSON answer to a request that must succeed."""
        return accepted(self.request(method, path, body)).json

    def create_room(self, **options: Any) -> str:
        return str(self.call("POST", "createRoom", options)["room_id"])

    def invite(self, room: str, invitee: str) -> web.Response:
        return self.request("POST", f"rooms/{escaped(room)}/invite", {"user_id": invitee})

    def await_listing(self, domain: str) -> None:
        """Until our proxy knows a newly listed domain. After a miss for another one, that takes up to ten seconds."""
        no_room, nobody = f"!none:{self.server.domain}", f"@nobody:{domain}"
        what = f"{self.server.domain} has {domain} on its list"
        eventually(lambda: self.invite(no_room, nobody).rule != "invitee-listed", what)

    def join(self, room: str) -> None:
        eventually(lambda: room in self.invitations(), f"{self.id} sees the invite", DELIVERY_SECONDS)
        self.call("POST", f"join/{escaped(room)}", {})

    def bring_in(self, room: str, guest: "User") -> None:
        """Invites a guest who joins, and waits until our server knows."""
        accepted(self.invite(room, guest.id))
        guest.join(room)
        self.await_membership(room, guest, "join")

    def room_with(self, *guests: "User", **options: Any) -> str:
        room = self.create_room(**options)
        for guest in guests:
            self.bring_in(room, guest)
        return room

    def leave(self, room: str) -> None:
        self.call("POST", f"rooms/{escaped(room)}/leave", {})

    def invitations(self) -> set[str]:
        # Synapse answers a repeated sync from its cache, so each one has a filter of its own.
        only = {"room": {"timeline": {"limit": 1, "not_types": [secrets.token_hex(4)]}}}
        return set(self.call("GET", f"sync?filter={escaped(json.dumps(only))}").get("rooms", {}).get("invite", {}))

    def joined_rooms(self) -> set[str]:
        return set(self.call("GET", "joined_rooms")["joined_rooms"])

    def membership(self, room: str, user: "User") -> str | None:
        response = self.request("GET", f"rooms/{escaped(room)}/state/m.room.member/{escaped(user.id)}")
        return None if response.status == 404 else str(accepted(response).json["membership"])

    def await_membership(self, room: str, user: "User", membership: str) -> None:
        what = f"{self.id} sees {user.id} as {membership}"
        eventually(lambda: self.membership(room, user) == membership, what, DELIVERY_SECONDS)

    def send(self, room: str, text: str, **content: Any) -> str:
        """Returns the event id."""
        path = f"rooms/{escaped(room)}/send/m.room.message/{secrets.token_hex(8)}"
        return str(self.call("PUT", path, {"msgtype": "m.text", "body": text} | content)["event_id"])

    def receive(self, room: str, event_id: str) -> Any:
        """The event's content, once it has arrived."""
        path = f"rooms/{escaped(room)}/event/{escaped(event_id)}"
        what = f"{self.id} has the event"
        return eventually(lambda: self.request("GET", path).json.get("content"), what, DELIVERY_SECONDS)

    def upload(self, content: bytes) -> str:
        headers = web.bearer(self.token) | {"Content-Type": "application/octet-stream"}
        response = self.server.request("POST", "/_matrix/media/v3/upload", content, headers)
        return str(accepted(response).json["content_uri"])

    def download(self, uri: str) -> bytes:
        return accepted(self.request("GET", f"/_matrix/client/v1/media/download/{uri.removeprefix('mxc://')}")).body

    def release(self, inviter: "User") -> None:
        contact = {"displayName": inviter.id, "mxid": inviter.id, "inviteSettings": {"start": 1}}
        self._manage_contacts("POST", CONTACTS, contact)

    def withdraw_release(self, inviter: "User") -> None:
        self._manage_contacts("DELETE", f"{CONTACTS}/{escaped(inviter.id)}")

    def _manage_contacts(self, method: str, target: str, body: Any = None) -> None:
        token = self.call("POST", f"user/{escaped(self.id)}/openid/request_token", {})["access_token"]
        accepted(self.server.request(method, target, body, web.bearer(token)))
