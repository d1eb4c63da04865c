"""Invites from a peer are checked wherever they travel, and ordinary federation takes no harm from that."""

from dataclasses import dataclass

import pytest

from harness.speaker import ROOM_VERSION, Speaker
from harness.user import User, accepted


@dataclass
class SharedRoom:
    """The clinic's server is in the room through `nurse`, so it gets transactions. `surgeon` is not invited yet."""

    id: str
    doctor: User
    nurse: User
    surgeon: User


@pytest.fixture
def room(praxis, klinik):
    doctor, nurse = praxis.user("doctor"), klinik.user("nurse")
    nurse.release(doctor)
    room = doctor.room_with(nurse, room_version=ROOM_VERSION)
    # The join is complete only when the server has the whole state.
    nurse.call("GET", f"rooms/{room}/members")
    return SharedRoom(room, doctor, nurse, klinik.user("surgeon"))


@pytest.fixture
def speaker(praxis):
    return Speaker.of(praxis)


@pytest.fixture
def admitted(room, speaker, klinik):
    """An invite that passed, and whose release is withdrawn before its echo comes."""
    invite = speaker.invite_event(room.doctor, room.id, room.surgeon)
    room.surgeon.release(room.doctor)
    invite.pdu = accepted(speaker.invite(klinik.proxy, invite)).json["event"]
    room.surgeon.withdraw_release(room.doctor)
    return invite


def assert_processed(response, *events):
    assert accepted(response).json["pdus"] == {event.id: {} for event in events}


def test_synapses_own_echo_passes_and_the_room_goes_on(room):
    room.surgeon.release(room.doctor)
    accepted(room.doctor.invite(room.id, room.surgeon.id))
    room.surgeon.withdraw_release(room.doctor)
    assert room.nurse.receive(room.id, room.doctor.send(room.id, "after the invite"))["body"] == "after the invite"
    assert room.nurse.membership(room.id, room.surgeon) == "invite"


def test_the_echo_passes_after_the_release_is_withdrawn(room, speaker, admitted, klinik):
    assert_processed(speaker.transaction(klinik.proxy, admitted), admitted)
    room.nurse.await_membership(room.id, room.surgeon, "invite")


def test_the_echo_passes_after_the_proxy_was_killed(room, speaker, admitted, klinik):
    klinik.proxy.restart()
    assert_processed(speaker.transaction(klinik.proxy, admitted), admitted)
    room.nurse.await_membership(room.id, room.surgeon, "invite")


def test_a_retried_transaction_passes_again(speaker, admitted, klinik):
    for name in ["retried", "retried", "renamed"]:
        assert_processed(speaker.transaction(klinik.proxy, admitted, name=name), admitted)


def test_fifty_events_with_an_echo_among_them_all_arrive(room, speaker, admitted, klinik):
    events = [admitted]
    for number in range(1, 50):
        place = {"prev_events": [events[-1].id], "depth": admitted.pdu["depth"] + number}
        events.append(speaker.message_event(room.doctor, room.id, str(number), **place))
    assert_processed(speaker.transaction(klinik.proxy, *events), *events)
    assert room.nurse.receive(room.id, events[-1].id)["body"] == "49"


def test_an_admitted_invite_does_not_cover_a_later_one(room, speaker, admitted, klinik):
    later = speaker.invite_event(room.doctor, room.id, room.surgeon, depth=admitted.pdu["depth"] + 1)
    assert speaker.transaction(klinik.proxy, later).rule == "invite-permitted"


def test_an_invite_inside_a_transaction_needs_a_release_too(room, speaker, klinik):
    invite = speaker.invite_event(room.doctor, room.id, room.surgeon)
    refusal = speaker.transaction(klinik.proxy, invite)
    assert (refusal.status, refusal.rule) == (403, "invite-permitted")
    assert room.surgeon.invitations() == set()

    room.surgeon.release(room.doctor)
    assert_processed(speaker.transaction(klinik.proxy, invite), invite)
    room.nurse.await_membership(room.id, room.surgeon, "invite")


@pytest.mark.parametrize("send", [Speaker.invite, Speaker.transaction])
def test_a_forged_request_is_refused_and_does_not_learn_of_a_release(send, room, speaker, klinik):
    invite, forger = speaker.invite_event(room.doctor, room.id, room.surgeon), speaker.with_wrong_key()
    without_release = send(forger, klinik.proxy, invite)
    room.surgeon.release(room.doctor)
    with_release = send(forger, klinik.proxy, invite)
    assert (with_release.status, with_release.rule) == (401, "invite-signed")
    assert (without_release.status, without_release.body) == (401, with_release.body)
    assert send(speaker, klinik.proxy, invite).status == 200


def test_a_listed_server_cannot_invite_in_the_name_of_another(room, speaker, klinik, apotheke):
    room.surgeon.release(room.doctor)
    invite = speaker.invite_event(room.doctor, room.id, room.surgeon)
    assert Speaker.of(apotheke).invite(klinik.proxy, invite).rule == "invite-signed"


def test_three_servers_share_a_room_and_see_each_others_invites(room, apotheke):
    pharmacist = apotheke.user("pharmacist")
    room.doctor.bring_in(room.id, pharmacist)
    room.surgeon.release(pharmacist)
    pharmacist.bring_in(room.id, room.surgeon)

    members = [room.doctor, pharmacist, room.surgeon]
    for member in members:
        member.await_membership(room.id, room.surgeon, "join")
    for sender in members:
        event = sender.send(room.id, sender.id)
        assert [reader.receive(room.id, event)["body"] for reader in members] == [sender.id] * 3
