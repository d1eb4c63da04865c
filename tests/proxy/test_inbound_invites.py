"""The three stages of the classic profile, for a peer's invite."""

import time

from harness.fake_peer import invite_event, x_matrix
from harness.rig import DOCTOR, INVITE, NURSE, OWN, PEER, QUERY, SEND, THIRD, contact


def test_stage_1_needs_a_header_that_is_meant_for_us(proxy, homeserver):
    for headers, status in [
        ({}, 401),
        ({"Authorization": "X-Matrix nonsense"}, 401),
        ([*x_matrix(PEER, OWN).items(), *x_matrix(THIRD, OWN).items()], 401),
        (x_matrix(PEER, THIRD), 403),
        (x_matrix(f"{PEER}:8448", OWN), 403),
    ]:
        response = proxy.request("GET", QUERY, headers=headers)
        assert (response.status, response.rule) == (status, "origin-listed"), headers
    assert not homeserver.requests
    assert proxy.request("GET", QUERY, headers=x_matrix(PEER.upper(), OWN)).status == 200
    for exempt in ["/_matrix/federation/v1/version", "/_matrix/key/v2/server"]:
        assert proxy.request("GET", exempt).status == 200


def test_stage_2_needs_a_release_that_covers_now(rig, proxy):
    now = int(time.time())
    for release, status in [
        (contact(f"@other:{PEER}"), 403),
        (contact(start=now + 3600), 403),
        (contact(end=now - 3600), 403),
        (contact(start=now - 3600, end=now + 3600), 200),
        (contact(), 200),
    ]:
        assert rig.contacts("POST", release).status == 200
        assert rig.invite().status == status, release
    assert rig.invite(invitee=f"@assistant:{OWN}").status == 403
    rig.contacts("DELETE", mxid=NURSE)
    assert rig.invite().status == 403


def test_stage_3_follows_the_listings(rig, proxy):
    listings, admitted = ["none", "org", "pract", "orgPract"], set()
    for invitee in listings:
        for inviter in listings:
            rig.sandbox.stage(f"listings/{DOCTOR}", invitee)
            rig.sandbox.stage(f"listings/{NURSE}", inviter)
            if rig.invite().status == 200:
                admitted.add((invitee, inviter))
    by_anyone = {(invitee, inviter) for invitee in ("org", "orgPract") for inviter in listings}
    assert admitted == by_anyone | {("pract", "pract"), ("pract", "orgPract")}


def test_a_directory_outage_stops_only_stage_3(rig, proxy, homeserver):
    rig.sandbox.stage(f"listings/{DOCTOR}", "org")
    rig.sandbox.stage("outage", True)
    assert rig.invite().status == 503
    assert not homeserver.received(INVITE)
    rig.contacts("POST", contact())
    assert rig.invite().status == 200


def test_a_forged_invite_learns_nothing_of_releases(rig, proxy):
    def forged():
        response = proxy.request("PUT", INVITE, {"event": invite_event(NURSE, DOCTOR)}, x_matrix(PEER, OWN))
        return response.status, response.rule, response.body

    before = forged()
    rig.contacts("POST", contact())
    assert forged() == before


def test_a_peer_cannot_invite_in_the_name_of_another_server(rig, proxy):
    rig.contacts("POST", contact(f"@pharmacist:{THIRD}"))
    assert rig.invite(f"@pharmacist:{THIRD}").rule == "invite-signed"


def test_a_transaction_carries_only_admitted_or_permitted_invites(rig, proxy):
    def transaction(*events):
        return rig.signed("PUT", SEND, {"pdus": [*[{"type": "m.room.message", "content": {}}] * 49, *events]})

    assert transaction(invite_event(NURSE, f"@pharmacist:{THIRD}")).status == 200
    assert transaction(invite_event(NURSE, DOCTOR)).rule == "invite-permitted"
    rig.contacts("POST", contact())
    assert rig.invite().status == 200
    rig.contacts("DELETE", mxid=NURSE)
    proxy.restart()
    assert transaction(invite_event(NURSE, DOCTOR)).status == 200
    assert transaction(invite_event(NURSE, DOCTOR, depth=2)).rule == "invite-permitted"
