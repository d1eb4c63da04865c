"""`profile-shared-room` of the profile `epa`."""

from harness.speaker import Speaker
from harness.web import escaped


def look_up(asker, user):
    return asker.request("GET", f"profile/{escaped(user.id)}")


def test_an_insured_person_sees_their_own_profile(kasse):
    insured = kasse.user("insured")
    assert insured.id == f"@{look_up(insured, insured).json['displayname']}:kasse.test"


def test_an_insured_person_sees_others_only_while_they_share_a_room(kasse, praxis):
    doctor, insured, relative = praxis.user("doctor"), kasse.user("insured"), kasse.user("relative")
    assert [look_up(insured, other).rule for other in (doctor, relative)] == ["profile-shared-room"] * 2
    room = doctor.room_with(insured, relative)
    insured.await_membership(room, relative, "join")
    assert [look_up(insured, other).status for other in (doctor, relative)] == [200, 200]
    relative.leave(room)
    assert look_up(insured, relative).rule == "profile-shared-room"


def test_a_peer_sees_a_profile_only_while_it_shares_a_room(kasse, praxis, klinik):
    doctor, nurse, insured = praxis.user("doctor"), klinik.user("nurse"), kasse.user("insured")
    assert look_up(doctor, insured).status == 403
    room = doctor.room_with(insured)
    assert "displayname" in look_up(doctor, insured).json
    assert look_up(nurse, insured).status == 403
    insured.leave(room)
    assert look_up(doctor, insured).status == 403


def test_a_forged_request_does_not_learn_of_a_shared_room(kasse, praxis):
    insured, speaker = kasse.user("insured"), Speaker.of(praxis)
    praxis.user("doctor").room_with(insured)
    query = f"v1/query/profile?user_id={escaped(insured.id)}"
    assert speaker.request(kasse.proxy, "GET", query).status == 200
    assert speaker.with_wrong_key().request(kasse.proxy, "GET", query).rule == "profile-shared-room"
