"""Plays the story against the two sites of docker-compose.yml, from a container beside their proxies."""

import os
import socket
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import web
from harness.story import Story
from harness.user import UnexpectedAnswer

WEB_CA = Path("/sandbox/web-ca.crt")


@dataclass
class ProxyContainer:
    domain: str

    def request(self, method: str, target: str, body: Any = None, headers: web.Headers = ()) -> web.Response:
        return web.exchange(web.secure(self._connect(443), WEB_CA, self.domain), method, target, body, headers)

    def admin(self, path: str) -> web.Response:
        return web.exchange(self._connect(9464), "GET", path)

    def _connect(self, port: int) -> socket.socket:
        return socket.create_connection((self.domain, port), web.TIMEOUT)


if __name__ == "__main__":
    practice, hospital = ProxyContainer("praxis.test"), ProxyContainer("klinik.test")
    story = Story(practice, hospital)
    try:
        story.first_contact(practice, hospital)
    except (UnexpectedAnswer, OSError) as error:
        sys.exit(f"The story failed: {error}")
    print(f"\nAll {story.steps} steps went as told.")
    for user in story.cast:
        print(f"Login: {user.id}  password {user.password}")
    sandbox = f"http://localhost:{os.environ['SANDBOX_PORT']}/sandbox"
    print(f"\nPortal: https://localhost:{os.environ['PORTAL_PORT']}")
    print(f"In place of a card: {sandbox}/authenticator\nKIM mails: {sandbox}/mailbox\nWake-ups: {sandbox}/wake-ups")
