"""SIGTERM lets running requests finish."""

import signal

import pytest

from harness import web
from harness.fake_homeserver import LONG_POLL
from harness.process import eventually
from harness.rig import PEER


def begin_poll(rig):
    web.write_request(stream := rig.own(rig.proxy.connect()), "GET", LONG_POLL)
    eventually(lambda: rig.homeserver.requests, "the poll waits")
    return stream


def test_it_drains_both_protocols_and_exits_0(rig, proxy, homeserver):
    idle, polling, client = rig.own(proxy.connect()), begin_poll(rig), rig.h2()
    poll = client.open("GET", LONG_POLL)
    client.flush()
    eventually(lambda: len(homeserver.requests) == 2, "both polls wait")

    proxy.process.terminate()
    client.wait(lambda: client.state.said_goodbye)
    assert idle.recv(1) == b""
    assert (proxy.admin("/readyz").status, proxy.admin("/healthz").status) == (503, 200)
    with pytest.raises(OSError):
        proxy.connect()
    # The homeserver may need its way out to finish them.
    assert rig.query_to(PEER, f"{PEER}:8448").status == 200

    homeserver.wake.set()
    assert web.read_response(polling).json == client.response(poll).json == {"next_batch": "woken"}
    assert proxy.process.wait(30) == 0
    assert proxy.records()[-1]["cut_off"] == 0


def test_the_drain_timeout_cuts_off_the_rest(rig):
    rig.proxy.start(drain_timeout="200ms")
    begin_poll(rig)
    assert rig.proxy.stop(signal.SIGTERM) == 0
    assert rig.proxy.records()[-1]["cut_off"] >= 1


def test_a_second_signal_ends_the_wait(rig):
    proxy = rig.proxy.start(drain_timeout="1h")
    begin_poll(rig)
    proxy.process.terminate()
    eventually(lambda: proxy.admin("/readyz").status == 503, "it drains")
    assert proxy.stop(signal.SIGINT) == 0
