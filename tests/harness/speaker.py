"""Speaks for a site with its signing key, to send what its Synapse would not, or at a moment that a test picks."""

import secrets
import time
from dataclasses import dataclass, field, replace
from typing import Any, Self

from signedjson.key import generate_signing_key, read_signing_keys
from signedjson.sign import sign_json
from synapse.api.room_versions import KNOWN_ROOM_VERSIONS
from synapse.crypto.event_signing import add_hashes_and_signatures
from synapse.events import make_event_from_dict

from . import web
from .sites import Site
from .user import DELIVERY_SECONDS, Server, User
from .web import escaped

# Events are built for rooms of this version.
ROOM_VERSION = "10"


@dataclass
class Event:
    id: str
    pdu: dict[str, Any] = field(repr=False)


@dataclass
class Speaker:
    domain: str
    key: Any

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(site.domain, read_signing_keys(site.synapse.signing_key_file.read_text().splitlines())[0])

    def with_wrong_key(self) -> Self:
        return replace(self, key=generate_signing_key(self.key.version))

    def request(self, to: Server, method: str, path: str, body: Any = None) -> web.Response:
        target = f"/_matrix/federation/{path}"
        signed = {"method": method, "uri": target, "origin": self.domain, "destination": to.domain}
        signatures = sign_json(signed | ({} if body is None else {"content": body}), self.domain, self.key)
        [(key, signature)] = signatures["signatures"][self.domain].items()
        header = f'X-Matrix origin="{self.domain}",destination="{to.domain}",key="{key}",sig="{signature}"'
        return to.request(method, target, body, {"Authorization": header})

    def invite(self, to: Server, event: Event) -> web.Response:
        path = f"v2/invite/{escaped(event.pdu['room_id'])}/{escaped(event.id)}"
        return self.request(to, "PUT", path, {"event": event.pdu, "room_version": ROOM_VERSION})

    def transaction(self, to: Server, *events: Event, name: str | None = None) -> web.Response:
        body = {"origin": self.domain, "origin_server_ts": 1, "pdus": [event.pdu for event in events]}
        path, deadline = f"v1/send/{name or secrets.token_hex(8)}", time.monotonic() + DELIVERY_SECONDS
        # Synapse answers 429 while it works on another transaction from this origin, and the site sends its own too.
        while (response := self.request(to, "PUT", path, body)).status == 429 and time.monotonic() < deadline:
            time.sleep(0.03)
        return response

    def invite_event(self, sender: User, room: str, invitee: User, **fields: Any) -> Event:
        invite = {"type": "m.room.member", "state_key": invitee.id, "content": {"membership": "invite"}}
        return self._event(sender, room, invite | fields)

    def message_event(self, sender: User, room: str, text: str, **fields: Any) -> Event:
        message = {"type": "m.room.message", "content": {"msgtype": "m.text", "body": text}}
        return self._event(sender, room, message | fields)

    def _event(self, sender: User, room: str, fields: dict[str, Any]) -> Event:
        """Follows the room's latest event, unless `fields` has prev_events."""
        authorising = [("m.room.create", ""), ("m.room.power_levels", ""), ("m.room.member", sender.id)]
        state = sender.call("GET", f"rooms/{escaped(room)}/state")
        [latest] = sender.call("GET", f"rooms/{escaped(room)}/messages?dir=b&limit=1")["chunk"]
        pdu = {
            "room_id": room,
            "sender": sender.id,
            "origin_server_ts": int(time.time() * 1000),
            "depth": 100,
            "prev_events": [latest["event_id"]],
            "auth_events": [event["event_id"] for event in state if (event["type"], event["state_key"]) in authorising],
        } | fields
        version = KNOWN_ROOM_VERSIONS[ROOM_VERSION]
        add_hashes_and_signatures(version, pdu, self.domain, self.key)
        return Event(make_event_from_dict(pdu, version).event_id, pdu)
