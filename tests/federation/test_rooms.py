"""The rules of `pro` and `epa` for rooms, where they change what Synapse creates or need a fact from it."""

import secrets
import time

import pytest

from harness.speaker import Speaker
from harness.user import accepted


def state(user, room, kind):
    return user.call("GET", f"rooms/{room}/state/{kind}")


@pytest.fixture
def pharmacist(apotheke):
    return apotheke.user("pharmacist")


def test_a_room_gets_version_10_whatever_synapses_default_is(on_base_file):
    pharmacist = on_base_file.user("pharmacist")
    direct = pharmacist.at(on_base_file.synapse).create_room()
    assert state(pharmacist, direct, "m.room.create")["room_version"] != "10"
    room = pharmacist.create_room(name="Rückfrage")
    assert state(pharmacist, room, "m.room.create")["room_version"] == "10"
    assert state(pharmacist, room, "m.room.name")["name"] == "Rückfrage"


def test_a_room_is_upgraded_only_to_an_allowed_version(pharmacist):
    room = pharmacist.create_room(room_version="9")
    assert state(pharmacist, room, "m.room.create")["room_version"] == "9"
    assert pharmacist.request("POST", f"rooms/{room}/upgrade", {"new_version": "11"}).rule == "room-version"
    successor = pharmacist.call("POST", f"rooms/{room}/upgrade", {"new_version": "10"})["replacement_room"]
    assert state(pharmacist, successor, "m.room.create")["room_version"] == "10"


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "public_chat"},
        {"preset": "public_chat", "creation_content": {"m.federate": True}},
        {"visibility": "public"},
        {"initial_state": [{"type": "m.room.join_rules", "content": {"join_rule": "public"}}]},
    ],
    ids=["preset", "federate", "visibility", "initial-state"],
)
def test_a_public_room_is_open_to_colleagues_and_closed_to_peers(options, apotheke, praxis, pharmacist):
    room = pharmacist.create_room(**options)
    assert state(pharmacist, room, "m.room.create")["m.federate"] is False
    assert apotheke.user("colleague").request("POST", f"join/{room}", {}).status == 200
    assert praxis.user("doctor").request("POST", f"join/{room}?via=apotheke.test", {}).status == 403


def test_only_a_room_that_began_public_may_be_set_public(pharmacist):
    def set_public(room):
        return pharmacist.request("PUT", f"rooms/{room}/state/m.room.join_rules", {"join_rule": "public"})

    assert set_public(pharmacist.create_room(preset="public_chat")).status == 200
    private = pharmacist.create_room()
    assert set_public(private).rule == "public-rooms-local"
    assert pharmacist.request("PUT", f"directory/list/room/{private}", {}).rule == "public-rooms-local"
    assert state(pharmacist, private, "m.room.join_rules")["join_rule"] == "invite"


def test_the_room_directory_needs_a_token_that_synapse_knows(apotheke, pharmacist):
    assert "chunk" in pharmacist.call("GET", "publicRooms")
    pharmacist.call("POST", "logout", {})
    refusal = pharmacist.request("GET", "publicRooms")
    assert (refusal.status, refusal.rule, refusal.json["errcode"]) == (401, "public-rooms-local", "M_UNKNOWN_TOKEN")


def test_only_events_of_the_last_day_can_be_redacted(apotheke, praxis, pharmacist):
    doctor, speaker = praxis.user("doctor"), Speaker.of(praxis)
    doctor.release(pharmacist)
    room = pharmacist.room_with(doctor)

    def redact_message_from(hours_ago):
        event = speaker.message_event(doctor, room, "text", origin_server_ts=int(time.time() - hours_ago * 3600) * 1000)
        accepted(speaker.transaction(apotheke.proxy, event))
        pharmacist.receive(room, event.id)
        response = pharmacist.request("PUT", f"rooms/{room}/redact/{event.id}/{secrets.token_hex(4)}", {})
        return response.rule, pharmacist.call("GET", f"rooms/{room}/event/{event.id}")["content"].get("body")

    assert redact_message_from(hours_ago=23) == (None, None)
    assert redact_message_from(hours_ago=25) == ("redaction-window", "text")


@pytest.mark.parametrize("call", ["join/{room}", "rooms/{room}/redact/{event}"])
def test_a_body_that_becomes_an_event_starts_no_thread(pharmacist, call):
    room = pharmacist.create_room()
    root, event = pharmacist.send(room, "root"), pharmacist.send(room, "text")
    path = call.format(room=room, event=event)
    thread = {"m.relates_to": {"rel_type": "m.thread", "event_id": root}}
    assert pharmacist.request("POST", path, thread).rule == "plain-relations"
    assert pharmacist.request("POST", path, {"reason": "none"}).status == 200


def test_a_new_room_starts_no_thread(pharmacist):
    def create(content):
        return pharmacist.request(
            "POST", "createRoom", {"initial_state": [{"type": "org.example", "content": content}]}
        )

    assert create({"m.relates_to": {"rel_type": "m.thread", "event_id": "$root"}}).rule == "plain-relations"
    assert create({"topic": "none"}).status == 200


@pytest.mark.parametrize("call", ["POST ban", "POST kick", "PUT state/m.room.member/{user}"])
def test_removing_a_member_does_not_redact_their_whole_past(apotheke, pharmacist, call):
    colleague = apotheke.user("colleague")
    room = pharmacist.room_with(colleague)
    method, path = call.format(user=colleague.id).split()

    def remove(redact):
        body = {"user_id": colleague.id, "membership": "ban", "org.matrix.msc4293.redact_events": redact}
        return pharmacist.request(method, f"rooms/{room}/{path}", body)

    assert remove(redact=True).rule == "redaction-window"
    assert remove(redact=False).status == 200
