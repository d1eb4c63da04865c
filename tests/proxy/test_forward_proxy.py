"""The homeserver's way out."""

import pytest

from harness import web
from harness.fake_peer import invite_event, x_matrix
from harness.recorder import Recorder, Reply
from harness.rig import INVITE, OTHER_INSURER, OWN, PEER, QUERY, SEND, THIRD, UNLISTED

WELL_KNOWN = "/.well-known/matrix/server"
DELEGATE = f"matrix.{PEER}:443"


def delegating(request):
    return Reply(body={"m.server": DELEGATE}) if request.path == WELL_KNOWN else Reply()


def test_a_request_reaches_the_peer_unchanged(proxy, peer):
    peer.answer = lambda _: Reply(201, b"answer")
    target, signature = f"{SEND}?a=%2f+", x_matrix(OWN, PEER)
    response = web.exchange(proxy.tunnel(f"{PEER}:8448"), "PUT", target, b'{"pdus": [ ]}', signature)
    assert (response.status, response.body) == (201, b"answer")
    [got] = peer.requests
    assert (got.target, got.body, got.headers["Host"]) == (target, b'{"pdus": [ ]}', PEER)
    assert got.headers["Authorization"] == signature["Authorization"]
    assert "X-Forwarded-For" not in got.headers


def test_each_request_in_a_tunnel_is_checked(proxy, peer):
    statuses = []
    with proxy.tunnel(f"{PEER}:8448") as tunnel:
        for destination in (PEER, UNLISTED, THIRD, PEER):
            web.write_request(tunnel, "GET", QUERY, headers=x_matrix(OWN, destination))
            statuses.append(web.read_response(tunnel).status)
    assert statuses == [200, 403, 403, 200]
    assert len(peer.received(QUERY)) == 2


def test_an_unsigned_request_goes_only_to_members(proxy, peer):
    keys = "/_matrix/key/v2/server"
    assert web.exchange(proxy.tunnel(f"{UNLISTED}:443"), "GET", keys).rule == "destination-listed"
    assert web.exchange(proxy.tunnel(f"www.{PEER}:443"), "GET", keys).rule == "destination-listed"
    assert not peer.requests
    assert web.exchange(proxy.tunnel(f"{PEER}:8448"), "GET", keys).status == 200


def test_a_delegation_is_fetched_when_unknown_and_binds_one_domain(rig, proxy, peer):
    peer.answer = delegating
    assert rig.query_to(PEER, DELEGATE).status == 200
    assert [request.target for request in peer.requests] == [WELL_KNOWN, QUERY]
    assert rig.query_to(THIRD, DELEGATE).rule == "destination-listed"
    assert rig.query_to(PEER, f"www.{PEER}:443").rule == "destination-listed"


def test_the_homeservers_look_up_follows_redirects_and_is_remembered(rig, proxy, peer):
    moved = Reply(302, headers={"Location": f"https://www.{PEER}{WELL_KNOWN}"})
    peer.answer = lambda request: moved if request.headers["Host"] == PEER else delegating(request)
    assert web.exchange(proxy.tunnel(f"{PEER}:443"), "GET", WELL_KNOWN).json == {"m.server": DELEGATE}
    proxy.restart()
    peer.requests.clear()
    assert rig.query_to(PEER, DELEGATE).status == 200
    assert web.exchange(proxy.tunnel(DELEGATE), "GET", "/_matrix/key/v2/server").status == 200
    assert not peer.received(WELL_KNOWN)


@pytest.mark.parametrize("location", [WELL_KNOWN, "http://127.0.0.1:{port}/"], ids=["in a circle", "to plain HTTP"])
def test_a_bad_redirect_delegates_nothing(rig, peer, location):
    rig.proxy.start(allow_private_network="127.0.0.1/32")
    plain = rig.own(Recorder(lambda _: Reply(body={"m.server": DELEGATE})))
    peer.answer = lambda _: Reply(302, headers={"Location": location.format(port=plain.port)})
    assert rig.query_to(PEER, DELEGATE).rule == "destination-listed"
    assert 1 <= len(peer.requests) <= 6
    assert not plain.requests


def test_after_srv_the_target_is_dialled_and_the_domain_verified(rig, peer):
    host = rig.own(Recorder(identity=rig.sandbox.identity(PEER)))
    rig.proxy.flags["connect_to"].append(f"srv.hosting.test:8443=127.0.0.1:{host.port}")
    rig.proxy.start()
    for domain, status in [(PEER, 200), (THIRD, 502)]:
        tunnel = rig.proxy.tunnel("srv.hosting.test:8443", domain)
        assert web.exchange(tunnel, "GET", QUERY, headers=x_matrix(OWN, domain)).status == status
    assert (len(host.requests), peer.requests) == (1, [])


@pytest.mark.parametrize("flags, domain", [({}, THIRD), ({"outbound_ca": None}, PEER)], ids=["name", "authority"])
def test_a_peer_with_the_wrong_certificate_gets_nothing(rig, peer, flags, domain):
    rig.proxy.start(**flags)
    response = rig.query_to(domain, f"{domain}:8448")
    assert (response.status, peer.requests) == (502, [])
    assert "certificate" in response.json["error"]


def test_the_host_field_must_name_the_verified_host(proxy, peer):
    for signature in (x_matrix(OWN, PEER), {}):
        response = web.exchange(proxy.tunnel(f"{PEER}:8448"), "GET", QUERY, headers=signature | {"Host": UNLISTED})
        assert response.rule == "destination-listed"
    assert not peer.requests


def test_an_exempt_host_is_reached_but_not_federated_with(rig):
    host = f"www.{PEER}"
    proxy = rig.proxy.start(allow_outbound=host)
    assert web.exchange(proxy.tunnel(f"{host}:443"), "GET", "/jwks").status == 200
    assert web.exchange(proxy.tunnel(f"push.{PEER}:443"), "GET", "/jwks").rule == "destination-listed"
    assert web.exchange(proxy.tunnel(f"push.{PEER}:443", host), "GET", "/jwks").rule == "destination-listed"
    assert rig.query_to(host, f"{host}:443").rule == "destination-listed"
    assert [request.target for request in rig.peer.requests] == ["/jwks"]


def test_plain_http_goes_only_to_an_exempt_host_and_port(rig):
    exempt, other = rig.own(Recorder()), rig.own(Recorder())
    rig.proxy.flags["connect_to"].append(f"{PEER}:80=127.0.0.1:{other.port}")
    rig.proxy.start(allow_outbound=f"127.0.0.1:{exempt.port}")

    def get(url):
        way_out = web.connect(rig.proxy.ports["forward_listen"])
        return web.exchange(way_out, "GET", f"{url}/x?y", headers={"Host": url.removeprefix("http://")})

    assert get(exempt.url).status == 200
    assert [request.target for request in exempt.requests] == ["/x?y"]
    assert [get(other.url).rule, get(f"http://{PEER}").rule] == ["destination-listed"] * 2
    assert not other.requests


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1"])
def test_a_member_at_a_private_address_is_reached_only_if_configured(rig, peer, host):
    member = f"{host}:{peer.port}"
    rig.add_domain(member)
    rig.proxy.start()
    response = rig.query_to(member, member)
    assert (response.status, peer.requests) == (502, [])
    assert "--allow-private-network" in response.json["error"]
    rig.proxy.restart(allow_private_network="127.0.0.1/32")
    assert rig.query_to(member, member).status == 200


def test_insured_persons_are_kept_apart_on_the_way_out(rig):
    proxy = rig.proxy.start(profile="epa")
    for domain, rule in [(PEER, None), (OTHER_INSURER, "insured-apart")]:
        body = {"event": invite_event(f"@insured-1:{OWN}", f"@invitee:{domain}")}
        assert web.exchange(proxy.tunnel(f"{domain}:8448"), "PUT", INVITE, body, x_matrix(OWN, domain)).rule == rule
    assert len(rig.peer.requests) == 1


def test_the_forward_ca_is_kept_with_a_private_key_and_can_be_shared(rig, proxy):
    created, key = proxy.forward_ca.read_bytes(), proxy.forward_ca.with_suffix(".key")
    assert (proxy.forward_ca.stat().st_mode & 0o004, key.stat().st_mode & 0o077) == (0o004, 0)
    assert proxy.restart().forward_ca.read_bytes() == created
    other = rig.replica("other", forward_ca_cert=proxy.forward_ca, forward_ca_key=key).start()
    other.forward_ca = proxy.forward_ca
    assert rig.query_to(PEER, f"{PEER}:8448", via=other).status == 200
