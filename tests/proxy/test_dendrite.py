"""Bodies that only Dendrite would misread. The fake homeserver lends it nothing but its name."""

import pytest

from harness.fake_homeserver import login
from harness.fake_peer import invite_event
from harness.rig import CLIENT, DOCTOR, INVITE, NURSE, OWN, SEND, contact

SMUGGLED = {f'z":0,"state_key":"@victim:{OWN}","zz': 0}
MESSAGE = {"type": "m.room.message", "content": {"body": 'a "quoted": \\ text'}}
CASES = {
    "invite": (INVITE, {"event": invite_event(NURSE, DOCTOR) | SMUGGLED}),
    "transaction": (SEND, {"pdus": [MESSAGE | {"content": SMUGGLED}]}),
    "join": ("/_matrix/federation/v2/send_join/!room:example.test/$event", SMUGGLED),
    "leave": ("/_matrix/federation/v1/send_leave/!room:example.test/$event", SMUGGLED),
    "pseudo id": (SEND, {"pdus": [invite_event("c2VuZGVy", "aW52aXRlZQ")]}),
    "client join": (f"{CLIENT}/rooms/!room:example.test/join/1", SMUGGLED),
    "state": (f"{CLIENT}/rooms/!room:example.test/state/m.room.member/{NURSE}", {"membership": "leave"} | SMUGGLED),
}


@pytest.mark.parametrize("case", CASES)
def test_what_dendrite_would_misread_is_refused_behind_dendrite_alone(rig, proxy, homeserver, case):
    target, body = CASES[case]

    def send():
        if target.startswith(CLIENT):
            return proxy.request("PUT", target, body, login("doctor"))
        return rig.signed("PUT", target, body)

    rig.contacts("POST", contact())
    homeserver.software = "Dendrite"
    refused = send()
    assert (refused.status, refused.rule) == (400, "unambiguous")
    assert not homeserver.received(target)
    homeserver.software = "Synapse"
    assert send().status == 200
    assert homeserver.received(target)


def test_quotes_in_a_message_cost_no_look_up(rig, proxy, homeserver):
    homeserver.software = "Dendrite"
    assert rig.signed("PUT", SEND, {"pdus": [MESSAGE]}).status == 200
    assert not homeserver.received("/version")
