"""A client's address is believed only from configured load balancers."""

import socket

import pytest

from harness import web
from harness.provider import Provider
from harness.rig import CLIENT

US, OTHERS = "127.0.0.1/32", "198.51.100.0/24"
V1 = b"PROXY TCP4 192.0.2.7 192.0.2.1 40000 443\r\n"
V2 = b"\r\n\r\n\0\r\nQUIT\n\x21\x21\0\x24" + socket.inet_pton(socket.AF_INET6, "2001:db8::7") * 2 + bytes(4)


def address_seen(rig, preamble=b"", **headers):
    stream = rig.own(web.connect(rig.proxy.port))
    stream.sendall(preamble)
    web.exchange(web.secure(stream, rig.sandbox.web_ca, rig.proxy.host), "GET", f"{CLIENT}/sync", headers=headers)
    return rig.homeserver.requests.pop().headers["X-Forwarded-For"]


def test_a_balancer_must_send_a_proxy_header(rig):
    rig.proxy.start(proxy_protocol_from=US)
    assert (address_seen(rig, V1), address_seen(rig, V2)) == ("192.0.2.7", "2001:db8::7")
    with pytest.raises(OSError):
        address_seen(rig)


def test_nobody_else_may_send_one(rig):
    rig.proxy.start(proxy_protocol_from=OTHERS)
    assert address_seen(rig) == "127.0.0.1"
    with pytest.raises(OSError):
        address_seen(rig, V1)


@pytest.mark.parametrize(
    "balancers, client", [([US], "198.51.100.9"), ([US, OTHERS], "192.0.2.7"), ([OTHERS], "127.0.0.1")]
)
def test_x_forwarded_for_counts_up_to_the_first_stranger(rig, balancers, client):
    rig.proxy.start(forwarded_for_from=balancers)
    assert address_seen(rig, **{"X-Forwarded-For": "203.0.113.1, 192.0.2.7, 198.51.100.9"}) == client


def portal_login(rig, provider, preamble=b"", **headers):
    stream = rig.own(web.connect(provider.ports["portal_listen"]))
    stream.sendall(preamble)
    headers |= {"Content-Type": "application/x-www-form-urlencoded", "Origin": provider.url}
    form = b"username=reception&password=wrong&code=000000"
    return web.exchange(web.secure(stream, rig.sandbox.web_ca, "localhost"), "POST", "/login", form, headers).status


def test_the_portal_throttles_each_caller_behind_a_proxy_header_alone(rig):
    provider = rig.own(Provider(rig.folder / "provider", rig.sandbox, portal_proxy_protocol_from=US)).start()
    assert [portal_login(rig, provider, V1) for _ in range(11)] == [403] * 10 + [429]
    assert portal_login(rig, provider, V2) == 403
    with pytest.raises(OSError):
        portal_login(rig, provider)


@pytest.mark.parametrize("balancers, next_caller", [(US, 403), (OTHERS, 429)])
def test_the_portal_believes_x_forwarded_for_only_from_a_balancer(rig, balancers, next_caller):
    provider = rig.own(Provider(rig.folder / "provider", rig.sandbox, portal_forwarded_for_from=balancers)).start()
    callers = [f"2001:db8::{host}" for host in range(11)] + ["2001:db8:1::"]
    answers = [portal_login(rig, provider, **{"X-Forwarded-For": caller}) for caller in callers]
    assert answers == [403] * 10 + [429, next_caller]
