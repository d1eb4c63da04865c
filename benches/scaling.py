"""How costs grow."""

import json
import resource
import sqlite3
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from delay import Delay
from harness import web
from harness.process import memory_kib
from lab import LOAD_CORE, OWN, PEER, PROXY_CORE, Lab, Rows, Server, reset_peak
from load import AS_CLIENT, AS_PEER, Cost, Load, cpu_us, interleaved, signed_by
from waiting import Waiting

EVENT = "/_matrix/federation/v1/event/%24event"


def transaction(size: int, requests: int) -> Load:
    """50 events with `size` bytes of content each."""
    event = {
        "type": "m.room.encrypted",
        "sender": f"@doctor:{PEER}",
        "room_id": f"!room:{OWN}",
        "auth_events": ["$" + "a" * 43] * 3,
        "prev_events": ["$" + "p" * 43],
        "content": {"ciphertext": "c" * size},
        "signatures": {PEER: {"ed25519:a": "s" * 86}},
    }
    body = json.dumps({"origin": PEER, "pdus": [event] * 50}).encode()
    return Load("/_matrix/federation/v1/send/1", AS_PEER, requests, "--h1 --clients=4", "PUT", body)


def forward(lab: Lab) -> Rows:
    peer = lab.homeserver(tls_for=PEER)
    proxy = lab.proxy(lab.homeserver(), connect_to=f"{PEER}:8448=127.0.0.1:{peer}")

    # h2load cannot tunnel, so both directions get this slower client.
    def run(outbound: bool) -> Cost:
        with ExitStack() as opened:
            streams = [
                opened.enter_context(proxy.tunnel(f"{PEER}:8448") if outbound else proxy.connect()) for _ in range(16)
            ]
            cpu, headers = cpu_us(proxy.pid), signed_by(OWN, PEER) if outbound else AS_PEER
            for _ in range(300):
                for stream in streams:
                    web.write_request(stream, "GET", EVENT, headers=headers)
                if {web.read_response(stream).status for stream in streams} != {200}:
                    raise RuntimeError("a request failed")
            return Cost((cpu_us(proxy.pid) - cpu) / (300 * len(streams)), 0, 0, 0)

    inbound, outbound = interleaved(partial(run, False), partial(run, True))
    yield "CPU µs: inbound, outbound", inbound.cpu_us, outbound.cpu_us


def send(lab: Lab) -> Rows:
    proxy, inspected = lab.proxy(lab.homeserver()), transaction(600, 3000)
    passed = replace(inspected, path=EVENT)
    first, second = interleaved(partial(passed.on, proxy), partial(inspected.on, proxy))
    yield "CPU µs for 50 events: streamed, inspected", first.cpu_us, second.cpu_us


def sizes(lab: Lab) -> Rows:
    def room(entries: int) -> Load:
        state = [{"type": "org.example", "state_key": str(n), "content": {"n": [[n]] * 3}} for n in range(entries)]
        body = json.dumps({"initial_state": state}).encode()
        return Load("/_matrix/client/v3/createRoom", AS_CLIENT, 60, "--h1 --clients=1", "POST", body)

    def head(size: int) -> Load:
        return Load(headers=AS_CLIENT | {"Cookie": "c" * size}, requests=2000, options="--h1 --clients=4")

    homeserver = lab.homeserver()
    lab.publish_list(1, 10)
    one_at_a_time = [replace(transaction(size, 20), options="--h1 --clients=1") for size in (30_000, 300_000)]
    for name, loads in {
        "a head of 6 kB, 60 kB": [head(6000), head(60_000)],
        "`createRoom` of 0.1 MB, 1 MB": [room(1050), room(10_500)],
        "a transaction of 1.5 MB, 15 MB": one_at_a_time,
    }.items():
        proxies = [lab.proxy(homeserver) for _ in loads]
        before = [reset_peak(proxy) for proxy in proxies]
        small, large = interleaved(*(partial(load.on, proxy) for load, proxy in zip(loads, proxies, strict=True)))
        grown = [(memory_kib(proxy.pid, "VmHWM") - kib) / 1024 for proxy, kib in zip(proxies, before, strict=True)]
        yield f"CPU µs: {name}", small.cpu_us, large.cpu_us
        yield f"Peak MiB added: {name}", grown[0], grown[1]


def latency(lab: Lab) -> Rows:
    # Clients that connect together would send together ever after, the more so the quicker the handshakes.
    spread = "--h1 --clients=64 --rps=50 --rate=1 --rate-period=7ms"
    servers, steady = lab.contenders(lab.homeserver()), Load(options=spread, requests=12_800)
    for name, load in {"at 3,200 requests a second": steady, "saturated": Load()}.items():
        *peers, ours = interleaved(*(partial(load.on, server) for server in servers.values()))
        yield f"p99 ms {name}: best peer, tim-proxy", min(peer.p99_ms for peer in peers), ours.p99_ms


def workers(lab: Lab) -> Rows:
    homeserver, cores = lab.homeserver(), frozenset({LOAD_CORE, PROXY_CORE})
    one, two = interleaved(*(partial(Load().on, lab.proxy(homeserver, cores, workers=count)) for count in (1, 2)))
    yield "CPU µs: one worker, two", one.cpu_us, two.cpu_us
    yield "Requests a second: one worker, two", one.per_second, two.per_second


def connections(lab: Lab) -> Rows:
    lab.publish_list(1, 10)
    many = min(10_000, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2 - 50)
    for name, protocol in {"HTTP/1.1": "http/1.1", "h2": "h2"}.items():
        waiting = Waiting(lab, protocol)
        small, large = lab.proxy(waiting.port), lab.proxy(waiting.port)
        fresh = memory_kib(large.pid)
        yield (
            f"KiB each over {name}: 1,000 waiting, {many:,}",
            waiting.kib_each(small, 1000),
            waiting.kib_each(large, many),
        )
        time.sleep(5)
        yield f"Resident MiB: before those {many:,}, 5 s after they left", fresh / 1024, memory_kib(large.pid) / 1024


def age(lab: Lab) -> Rows:
    lab.publish_list(1, 10)
    waiting = Waiting(lab, "h2", later=120)
    servers = lab.contenders(waiting.port)
    peer, ours = (waiting.kib_each(servers[name], 1000) for name in ["HAProxy", "tim-proxy"])
    yield "KiB each over h2, after 120 syncs: HAProxy, tim-proxy", peer, ours


def distance(lab: Lab) -> Rows:
    servers, size = lab.contenders(lab.homeserver()), 32
    upload = Load("/_matrix/media/v3/upload", AS_CLIENT, 1, "--clients=1", "POST", bytes(size << 20))
    far = [Server(server.pid, lab.enter_context(Delay(server.port, 0.05)).port) for server in servers.values()]
    # nginx and HAProxy have windows of 64 KiB, which would take a minute.
    h2o, ours = interleaved(*(partial(upload.on, server) for server in far[2:]), turns=3)
    yield (
        f"MiB/s for an h2 upload of {size} MiB, 100 ms away: H2O, tim-proxy",
        h2o.per_second * size,
        ours.per_second * size,
    )


def lists(lab: Lab) -> Rows:
    homeserver, load, proxies = lab.homeserver(), Load(EVENT, AS_PEER, 60_000), []
    for size in (10_000, 100_000):
        lab.publish_list(1, size)
        proxies.append(lab.proxy(homeserver))
    small, large = interleaved(*(partial(load.on, proxy) for proxy in proxies))
    yield "CPU µs: 10,000 domains, 100,000", small.cpu_us, large.cpu_us
    yield "Resident MiB: 10,000 domains, 100,000", memory_kib(proxies[0].pid) / 1024, memory_kib(proxies[1].pid) / 1024

    lab.publish_list(2, 100_000)
    miss = threading.Timer(0.5, proxies[1].request, ["GET", EVENT, None, signed_by("unlisted.test", OWN)])
    miss.start()
    swapping = load.on(proxies[1])
    if proxies[1].metric("federation_list_version") != 2:
        raise RuntimeError("the list was not swapped during the load")
    yield "p99 ms, 100,000 domains: steady, during a swap", large.p99_ms, swapping.p99_ms
    yield "Slowest ms, 100,000 domains: steady, during a swap", large.slowest_ms, swapping.slowest_ms


def releases(lab: Lab) -> Rows:
    homeserver = lab.homeserver()
    proxies = [lab.proxy(homeserver) for _ in range(2)]
    for proxy, count in zip(proxies, (100_000, 1_000_000), strict=True):
        rows = ((f"@user-{n // 20}:{OWN}", f"@contact-{n % 20}:{PEER}") for n in range(count))
        with closing(sqlite3.connect(proxy.flags["data_dir"] / "tim-proxy.db")) as database, database:
            database.executemany("INSERT INTO releases VALUES (?, ?, 'Contact', 1, NULL)", rows)
    contact = {"displayName": "Contact", "mxid": f"@contact-7:{PEER}", "inviteSettings": {"start": 1}}
    base = Load("/tim-contact-mgmt/contacts", requests=1000, options="--h1 --clients=4")
    for name, load in {
        "look-up": replace(base, path=f"{base.path}/{contact['mxid']}"),
        "write": replace(base, method="POST", body=json.dumps(contact).encode()),
    }.items():
        few, many = interleaved(*(partial(load.on, proxy) for proxy in proxies))
        yield f"CPU µs for a {name}: 100,000 releases, 1,000,000", few.cpu_us, many.cpu_us


QUESTIONS = [forward, send, sizes, latency, workers, connections, age, distance, lists, releases]
