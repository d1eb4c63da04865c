"""The sweep of rooms in which only insured persons are left."""

import pytest

from harness.process import eventually
from harness.user import accepted


def await_record(proxy, earlier, wanted):
    return eventually(lambda: next(filter(wanted, proxy.records()[earlier:]), None), "a sweep has ended", 180)


@pytest.fixture
def sweep(kasse, tmp_path):
    """Runs one sweep. It is due at once, because the proxy has a new database."""

    def run(**flags):
        earlier, ca = len(kasse.proxy.records()), kasse.proxy.forward_ca
        fresh = {"data_dir": tmp_path, "forward_ca_cert": ca, "forward_ca_key": ca.with_suffix(".key")}
        with kasse.proxy_with(**fresh, **flags) as proxy:
            tally = await_record(proxy, earlier, lambda record: "orphaned" in record)
            return tally | {"left": proxy.metric("rooms_swept_total")}

    return run


def abandon(doctor, room, witness):
    doctor.leave(room)
    witness.await_membership(room, doctor, "leave")
    return room


@pytest.fixture
def doctor(praxis):
    return praxis.user("doctor")


@pytest.fixture
def insured(kasse):
    return kasse.user("insured")


@pytest.fixture
def orphaned(doctor, insured):
    return abandon(doctor, doctor.room_with(insured), insured)


def test_it_leaves_orphaned_rooms_and_no_others(sweep, kasse, ersatzkasse, doctor, insured, orphaned):
    relative, neighbour = kasse.user("relative"), ersatzkasse.user("neighbour")
    doctor.release(insured)
    abandon(doctor, doctor.room_with(insured, relative), insured)
    across_insurers = abandon(doctor, doctor.room_with(insured, neighbour), insured)
    with_open_invite = doctor.room_with(insured)
    accepted(doctor.invite(with_open_invite, relative.id))
    abandon(doctor, with_open_invite, insured)

    doctor_joined = doctor.room_with(insured, relative)
    doctor_invited = insured.create_room(invite=[doctor.id])
    just_created = insured.create_room()
    relative_invited = doctor.create_room(invite=[relative.id])
    assert len(insured.joined_rooms()) == 7

    tally = sweep()
    assert tally["failed"] == 0
    assert tally["left"] == tally["orphaned"] >= 4
    assert insured.joined_rooms() == {doctor_joined, doctor_invited, just_created}
    assert (relative.joined_rooms(), relative.invitations()) == ({doctor_joined}, {relative_invited})
    assert neighbour.joined_rooms() == {across_insurers}
    assert len(insured.call("GET", "devices")["devices"]) == 1


def test_a_dry_run_only_counts(sweep, insured, orphaned):
    tally = sweep(orphan_sweep_dry_run=True)
    assert (tally["dry_run"], tally["left"]) == (True, 0)
    assert tally["orphaned"] >= 1
    assert insured.joined_rooms() == {orphaned}


def test_a_member_whom_the_list_does_not_know_keeps_a_room(sweep, elsewhere, doctor, insured, orphaned):
    with_doctor = doctor.room_with(insured)
    sweep(**elsewhere.directory_flags(), **elsewhere.trust_flags())
    assert insured.joined_rooms() == {with_doctor}


def test_it_waits_while_the_list_is_too_old(federation, kasse, insured, orphaned):
    earlier = len(kasse.proxy.records())
    federation.sandbox.stage("outage", True)
    try:
        with kasse.proxy_with(list_refresh="1s", list_max_age="2s", orphan_sweep_interval="1s") as proxy:
            await_record(proxy, earlier, lambda record: record.get("job") == "orphan-sweep")
            assert proxy.admin("/status").json["federation_list"]["usable"] is False
            assert insured.joined_rooms() == {orphaned}
    finally:
        federation.sandbox.stage("outage", False)
        kasse.proxy.restart()


def test_it_never_runs_on_a_domain_that_is_no_insurers(apotheke):
    user = apotheke.user("pharmacist")
    room, earlier = user.room_with(apotheke.user("colleague")), len(apotheke.proxy.records())
    with apotheke.proxy_with(profile="epa", orphan_sweep_interval="1s") as proxy:
        await_record(proxy, earlier, lambda record: "sweep" in str(record) and "insurer" in str(record))
        assert (user.joined_rooms(), proxy.metric("rooms_swept_total")) == ({room}, 0)
