"""Another member of the federation: it signs requests to the proxy, and records those that come out of it."""

import base64
import json
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from .recorder import Recorder

KEY_ID = "ed25519:test"


class FakePeer(Recorder):
    def __init__(self, domain: str, identity: tuple[Path, Path]) -> None:
        super().__init__(identity=identity)
        self.domain, self.key = domain, Ed25519PrivateKey.generate()

    def server_keys(self) -> dict[str, Any]:
        key = _unpadded(self.key.public_key().public_bytes_raw())
        return {"server_name": self.domain, "valid_until_ts": 1 << 50, "verify_keys": {KEY_ID: {"key": key}}}

    def sign(self, destination: str, method: str, target: str, body: Any = None) -> dict[str, str]:
        request = {"method": method, "uri": target, "origin": self.domain, "destination": destination}
        request |= {} if body is None else {"content": body}
        canonical = json.dumps(request, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
        return x_matrix(self.domain, destination, _unpadded(self.key.sign(canonical.encode())))


def x_matrix(origin: str, destination: str, signature: str = "A" * 86) -> dict[str, str]:
    """By default well-formed, but not valid."""
    parameters = f'origin="{origin}",destination="{destination}",key="{KEY_ID}",sig="{signature}"'
    return {"Authorization": f"X-Matrix {parameters}"}


def invite_event(inviter: str, invitee: str, depth: int = 1) -> dict[str, Any]:
    event = {"type": "m.room.member", "room_id": "!room:example.test", "content": {"membership": "invite"}}
    return event | {"sender": inviter, "state_key": invitee, "depth": depth}


def _unpadded(raw: bytes) -> str:
    return base64.b64encode(raw).decode().rstrip("=")
