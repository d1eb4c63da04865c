"""Past a limit comes a quick refusal, and the proxy serves on."""

import contextlib
import os
import resource
import time
from pathlib import Path

import pytest
from h2.errors import ErrorCodes

from harness import web
from harness.fake_homeserver import LONG_POLL
from harness.process import eventually
from harness.recorder import chunked
from harness.rig import CLIENT, SEND, UPLOAD

PATH = f"{CLIENT}/capabilities"


def test_a_head_has_64_kib_at_most(proxy, homeserver, send):
    assert send("GET", PATH, headers={"X-Large": "0" * 60_000}).status == 200
    assert send("GET", PATH, headers={"X-Large": "0" * 40_000, "X-More": "0" * 30_000}).status == 431
    assert len(homeserver.requests) == 1


def test_a_head_has_128_fields_at_most(proxy, homeserver):
    response = proxy.request("GET", PATH, headers={f"X-{number}": "1" for number in range(129)})
    assert (response.status, homeserver.requests) == (431, [])


def test_a_body_without_one_clear_length_is_refused(proxy, homeserver):
    for fields in [
        [("Content-Length", "5"), ("Transfer-Encoding", "chunked")],
        [("Content-Length", "5"), ("Content-Length", "4")],
        [("Content-Length", "+5")],
        [("Transfer-Encoding", "gzip")],
    ]:
        assert proxy.request("POST", UPLOAD, b"0\r\n\r\n", fields).status == 400, fields
    assert not homeserver.requests


def test_inspected_json_is_128_levels_deep_at_most(proxy):
    for depth, status in [(128, 200), (129, 400), (400_000, 400)]:
        body = b'{"x":' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"
        assert proxy.request("POST", f"{CLIENT}/createRoom", body).status == status, depth


def test_a_transaction_has_16_mib_at_most(rig, proxy):
    assert rig.signed("PUT", SEND, {"pdus": [], "edus": ["x" * (15 << 20)]}).status == 200
    announced = rig.peer.sign(rig.domain, "PUT", SEND) | {"Content-Length": str((16 << 20) + 1)}
    assert proxy.request("PUT", SEND, headers=announced).rule == "size"


def test_an_upload_is_judged_by_its_length_and_while_it_streams(rig, homeserver):
    proxy = rig.proxy.start(max_upload_size="1MiB")
    assert proxy.request("POST", UPLOAD, headers={"Content-Length": str((1 << 20) + 1)}).rule == "size"
    streamed = b"".join(chunked([bytes(1 << 20), b"x"]))
    assert proxy.request("POST", UPLOAD, streamed, {"Transfer-Encoding": "chunked"}).rule == "size"
    [cut_off] = eventually(lambda: homeserver.requests, "the upload has ended")
    assert not cut_off.whole
    assert proxy.request("POST", UPLOAD, bytes(1 << 20)).status == 200


def test_silence_before_the_first_request_ends_a_connection_but_a_long_poll_lasts(rig, proxy, homeserver):
    web.write_request(polling := rig.own(proxy.connect()), "GET", LONG_POLL)
    client = rig.h2()
    poll = client.open("GET", LONG_POLL)
    client.flush()
    half_a_head, opened = proxy.connect(), time.monotonic()
    half_a_head.sendall(b"GET /_matrix")
    before_tls = [web.connect(proxy.port), web.connect(proxy.ports["forward_listen"])]
    for stream in [*before_tls, proxy.connect(), half_a_head, rig.h2().stream]:
        with stream, contextlib.suppress(ConnectionResetError):
            while stream.recv(1000):
                pass
        assert time.monotonic() - opened > 9
    homeserver.wake.set()
    assert (web.read_response(polling).status, client.response(poll).status) == (200, 200)


def test_connections_beyond_the_limit_are_closed_at_once(rig):
    proxy = rig.proxy.start(max_connections=3)
    held = [rig.own(proxy.connect()) for _ in range(3)]
    with pytest.raises(OSError):
        proxy.connect()
    assert proxy.metric("connections_refused_total") == 1
    assert web.exchange(held[0], "GET", PATH).status == 200

    def is_served():
        with contextlib.suppress(OSError):
            return proxy.request("GET", PATH).status == 200

    eventually(is_served, "the free place is used")


def test_an_h2_connection_has_128_streams_at_most(rig, proxy, homeserver):
    client = rig.h2()
    *polls, surplus = [client.open("GET", LONG_POLL) for _ in range(129)]
    client.wait(lambda: client.resets)
    assert client.resets == {surplus: ErrorCodes.REFUSED_STREAM}
    homeserver.wake.set()
    assert {client.response(poll).status for poll in polls} == {200}


def test_rapid_h2_resets_end_the_connection(rig, proxy):
    client = rig.h2()
    for _ in range(2000):
        client.cancel(client.open("GET", PATH))
    # The close may overtake the goodbye.
    with contextlib.suppress(OSError):
        client.wait(lambda: client.state.said_goodbye)
    with pytest.raises(OSError):
        client.request("GET", PATH)
    assert rig.h2().request("GET", PATH).status == 200


def test_a_client_may_cancel_many_requests_over_time(rig, proxy):
    client = rig.h2()
    for _ in range(200):
        client.cancel(client.open("GET", "/unknown"))
        assert client.request("GET", "/unknown").status == 404


def test_without_file_descriptors_it_neither_dies_nor_spins(proxy):
    def processor_seconds():
        fields = Path(f"/proc/{proxy.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    limit = len(os.listdir(f"/proc/{proxy.pid}/fd")) + 10
    resource.prlimit(proxy.pid, resource.RLIMIT_NOFILE, (limit, limit))
    with contextlib.ExitStack() as crowd:
        for _ in range(40):
            crowd.enter_context(web.connect(proxy.port))
        eventually(lambda: "Too many open files" in proxy.log_file.read_text(), "the descriptors are used up")
        before = processor_seconds()
        time.sleep(1)
        assert processor_seconds() - before < 0.2
    eventually(lambda: proxy.request("GET", PATH).status == 200, "it serves again")
