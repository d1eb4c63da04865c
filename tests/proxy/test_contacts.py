"""The contact management API."""

import contextlib
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor

from harness import web
from harness.fake_homeserver import login
from harness.process import eventually
from harness.rig import CONTACTS, DOCTOR, NURSE, OWN, PEER, contact


def test_a_contact_is_created_read_changed_and_deleted(rig, proxy):
    assert rig.contacts("GET").json == {"contacts": []}
    assert rig.contacts("POST", contact(name="Pflege 🏥")).json == contact(name="Pflege 🏥")
    assert rig.contacts("POST", contact(start=5)).status == 200
    assert rig.contacts("GET").json == {"contacts": [contact(start=5)]}
    assert rig.contacts("PUT", contact(start="7", end="9999999999")).status == 200
    assert rig.contacts("GET", mxid=NURSE).json == contact(start=7, end=9999999999)
    assert rig.contacts("DELETE", mxid=NURSE).status == 204
    for missing in (
        rig.contacts("GET", mxid=NURSE),
        rig.contacts("PUT", contact()),
        rig.contacts("DELETE", mxid=NURSE),
    ):
        assert (missing.status, set(missing.json)) == (404, {"errorCode", "errorMessage"})


def test_the_version_in_the_path_is_optional(proxy):
    for version, status in {"": 200, "/v1.0": 200, "/v1.0.7": 200, "/v2.0": 404}.items():
        assert proxy.request("GET", f"/tim-contact-mgmt{version}/contacts", headers=login("doctor")).status == status


def test_only_the_tokens_user_gets_at_a_list(rig, proxy):
    rig.contacts("POST", contact())
    for headers, status in [
        ({}, 401),
        (web.bearer("expired"), 401),
        (login("assistant") | {"Mxid": DOCTOR}, 403),
        (login("assistant") | {"Mxid": f"@assistant:{OWN}"}, 404),
        (login("assistant"), 404),
        (login("doctor") | {"Mxid": DOCTOR}, 200),
    ]:
        assert proxy.request("GET", f"{CONTACTS}/{NURSE}", headers=headers).status == status, headers


def test_a_dead_homeserver_is_not_taken_for_a_bad_token(rig, proxy, homeserver):
    homeserver.stop()
    assert rig.contacts("GET").status == 502


def test_malformed_input_gets_a_400_that_names_the_field(rig, proxy):
    for body, named in [
        (b"{", "JSON"),
        (contact(mxid="nurse"), "mxid"),
        ({"mxid": NURSE, "inviteSettings": {"start": 0}}, "displayName"),
        (contact(name="x" * 1025), "displayName"),
        (contact() | {"inviteSettings": []}, "inviteSettings"),
        (contact() | {"inviteSettings": {}}, "start"),
        (contact(start="yesterday"), "start"),
        (contact(start=1 << 70), "start"),
        (contact(start=9, end=8), "end"),
    ]:
        response = rig.contacts("POST", body)
        assert response.status == 400, body
        assert named in response.json["errorMessage"]
    assert rig.contacts("GET").json == {"contacts": []}


def test_a_release_ends_by_itself_and_is_deleted(rig, proxy):
    end = int(time.time()) + 2
    assert rig.contacts("POST", contact(end=end)).status == 200
    eventually(lambda: rig.contacts("GET").json == {"contacts": []}, "the release is gone")
    assert time.time() >= end
    assert rig.contacts("GET", mxid=NURSE).status == 404
    assert rig.invite().rule == "invite-permitted"
    # The purge runs at the start and then once a minute.
    proxy.restart()
    with contextlib.closing(sqlite3.connect(proxy.flags["data_dir"] / "tim-proxy.db")) as database:
        eventually(lambda: not database.execute("SELECT * FROM releases").fetchall(), "its row is deleted")


def test_acknowledged_writes_survive_kill_9(rig, proxy):
    acknowledged = set()

    def write(writer):
        for number in range(1000):
            if rig.contacts("POST", contact(mxid := f"@nurse-{writer}-{number}:{PEER}")).status == 200:
                acknowledged.add(mxid)

    with ThreadPoolExecutor() as pool:
        for writer in range(3):
            pool.submit(write, writer)
        eventually(lambda: len(acknowledged) >= 20, "writes are under way")
        proxy.stop()
    proxy.start()
    assert acknowledged <= {entry["mxid"] for entry in rig.contacts("GET").json["contacts"]}
