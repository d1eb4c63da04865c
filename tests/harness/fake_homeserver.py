"""A recorder that also answers the questions that the proxy puts to its homeserver."""

import select
import threading
from pathlib import Path
from typing import Any

from . import web
from .fake_peer import FakePeer
from .recorder import Recorder, Reply, Request

ADMIN_TOKEN = "token-admin"
# Waits until `wake` is set.
LONG_POLL = "/_matrix/client/v3/sync?timeout=600000"
UNKNOWN_TOKEN = Reply(401, {"errcode": "M_UNKNOWN_TOKEN", "error": "unknown token"})
NOT_FOUND = Reply(404, {"errcode": "M_NOT_FOUND", "error": "not found"})


def login(localpart: str) -> dict[str, str]:
    """The header of a user's client. The same token serves as their OpenID token."""
    return web.bearer(f"token-{localpart}")


class FakeHomeserver(Recorder):
    def __init__(self, domain: str, peer: FakePeer, identity: tuple[Path, Path] | None = None, port: int = 0) -> None:
        self.domain, self.peer = domain, peer
        self.software = "Synapse"
        self.account_data: dict[str, dict[str, Any]] = {}
        self.joined_rooms: dict[str, list[str]] = {}
        self.event_times: dict[str, int] = {}
        self.wake = threading.Event()
        self.abandoned_polls: list[Request] = []
        super().__init__(self.route, identity, port)

    def route(self, request: Request) -> Reply | None:
        if request.target == LONG_POLL:
            return self._long_poll(request)
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        match request.path.split("/")[1:]:
            case ["_matrix", "client", "versions"]:
                return Reply(body={"versions": ["v1.11", "v1.12"]})
            case ["_matrix", "client", "v3", "account", "whoami"]:
                return self._user(token, "user_id")
            case ["_matrix", "federation", "v1", "version"]:
                return Reply(body={"server": {"name": self.software}})
            case ["_matrix", "federation", "v1", "openid", "userinfo"]:
                return self._user(request.target.partition("access_token=")[2], "sub")
            case ["_matrix", "client", "v3", "rooms", _, "event", event]:
                return Reply(body={"origin_server_ts": self.event_times[event]})
            case ["_matrix", "client", "v3", "register", "available"]:
                return Reply(403, {"errcode": "M_FORBIDDEN", "error": "registration is closed"})
            case ["_matrix", "key", "v2", "server"]:
                return Reply(body={"server_name": self.domain})
            case ["_matrix", "key", "v2", "query", *_]:
                return Reply(body={"server_keys": [self.peer.server_keys()]})
            case ["_synapse", "admin", "v1", *rest]:
                return self._admin(rest) if token == ADMIN_TOKEN else UNKNOWN_TOKEN
        return Reply()

    def _user(self, token: str, key: str) -> Reply:
        kind, _, localpart = token.partition("-")
        return Reply(body={key: f"@{localpart}:{self.domain}"}) if kind == "token" else UNKNOWN_TOKEN

    def _admin(self, path: list[str]) -> Reply:
        match path:
            case ["users", user, "accountdata"]:
                return Reply(body={"account_data": {"global": self.account_data.get(user, {})}})
            case ["users", user, "joined_rooms"]:
                return Reply(body={"joined_rooms": self.joined_rooms.get(user, [])})
            case ["users", _, "login"]:
                return Reply(400, {"errcode": "M_UNKNOWN", "error": "no such user"})
            case ["rooms"]:
                return Reply(body={"rooms": []})
        return NOT_FOUND

    def _long_poll(self, request: Request) -> Reply | None:
        hang_up = select.poll()
        hang_up.register(request.connection, select.POLLIN)
        while not self.wake.is_set():
            if hang_up.poll(50):
                self.abandoned_polls.append(request)
                return None
        return Reply(body={"next_batch": "woken"})
