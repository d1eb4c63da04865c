"""What the proxies add between real Synapse servers, beside two that federate directly."""

import itertools
import json
import os
import secrets
import socket
import statistics
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from harness import web
from harness.sites import Federation, Site
from harness.synapse import EXAMPLES, Synapse
from harness.user import User, accepted
from lab import CORES, OWN, Lab, Rows

PROFILES = {"sender.test": "classic", "classic.test": "classic", "pro.test": "pro", "epa.test": "epa"}
TURNS = 25


class Kept:
    """A server over connections that stay open, as an app's do."""

    def __init__(self, domain: str, connect: Callable[[], socket.socket]) -> None:
        self.domain, self.connect = domain, connect
        self.idle: list[socket.socket] = []

    def request(self, method: str, target: str, body: Any = None, headers: web.Headers = ()) -> web.Response:
        stream = self.idle.pop(0) if self.idle else self.connect()
        web.write_request(stream, method, target, body, headers)
        response = web.read_response(stream, method)
        self.idle.append(stream)
        return response


def direct(lab: Lab, site: Site) -> Synapse:
    """It has TLS for its peer. Its clients use plain HTTP, which counts against the proxy."""
    port, (certificate, key) = lab.free_port(), lab.sandbox.identity(OWN)
    synapse = lab.enter_context(Synapse(lab.folder / str(port), f"127.0.0.1:{port}"))
    listener = {"type": "http", "bind_addresses": ["127.0.0.1"], "resources": [{"names": ["client", "federation"]}]}
    settings = {
        "listeners": [listener | {"port": synapse.port}, listener | {"port": port, "tls": True}],
        "tls_certificate_path": str(certificate),
        "tls_private_key_path": str(key),
        "federation_custom_ca_list": [str(lab.sandbox.web_ca)],
        "ip_range_blacklist": [],
        "trusted_key_servers": [],
        "default_room_version": "10",
    }
    synapse.run([synapse.write_own(settings), EXAMPLES / "trial.yaml"], site.proxy)
    return synapse


def message_ms(sender: User, reader: User, room: str) -> float:
    """Until the reader's waiting sync has it."""
    text, is_waiting = secrets.token_hex(8), threading.Event()

    def arrival() -> float:
        answer = reader.call("GET", f"sync?filter={web.escaped(json.dumps({'presence': {'not_types': [text]}}))}")
        is_waiting.set()
        while text not in json.dumps(answer):
            answer = reader.call("GET", f"sync?since={answer['next_batch']}&timeout=30000")
        return time.monotonic()

    with ThreadPoolExecutor() as app:
        arrived = app.submit(arrival)
        is_waiting.wait(web.TIMEOUT)
        time.sleep(0.05)
        began = time.monotonic()
        sender.send(room, text)
        return (arrived.result() - began) * 1000


def invite_ms(inviter: User, invitee: User) -> float:
    room, began = inviter.create_room(), time.monotonic()
    accepted(inviter.invite(room, invitee.id))
    return (time.monotonic() - began) * 1000


def medians(*runs: Callable[[], float]) -> list[float]:
    turns = [[run() for run in runs] for _ in range(TURNS)]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def synapse(lab: Lab) -> Rows:
    os.sched_setaffinity(0, CORES)
    sites = lab.enter_context(Federation(lab.folder / "federation", PROFILES)).start(*PROFILES)
    bare = [direct(lab, sites[0]) for _ in range(2)]
    for server in bare:
        server.wait()
    names = (f"user-{number}" for number in itertools.count())
    near, far = (User.register(Kept(it.domain, partial(web.connect, it.port)), next(names)) for it in bare)
    sender, *readers = (User.register(Kept(site.domain, site.proxy.connect), next(names)) for site in sites)
    readers[0].release(sender)
    pairs = [(near, far), (sender, readers[0])]
    without, through = medians(*(partial(message_ms, *pair, pair[0].room_with(pair[1])) for pair in pairs))
    yield "ms until a message is at another site: directly, through both proxies", without, through
    without, *each = medians(partial(invite_ms, near, far), *(partial(invite_ms, sender, it) for it in readers))
    for site, through in zip(sites[1:], each, strict=True):
        yield f"ms for an invite: directly, to a site with `{PROFILES[site.domain]}`", without, through
