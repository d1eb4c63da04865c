"""The list in a running proxy: misses, outages, incidents and files."""

import json
import threading
import time

import pytest

from harness.process import eventually, run
from harness.recorder import Recorder, Reply
from harness.rig import CLIENT, DOCTOR, NURSE, OWN, PEER, UNLISTED, Rig, contact

REFRESHES = 'federation_list_refreshes_total{result="ok"}'


def tampered(signed, other):
    """The payload of `other` under the signature of `signed`."""
    head, _, signature = signed.split(b".")
    return b".".join([head, other.split(b".")[1], signature])


def test_a_miss_fetches_the_list_with_a_renewed_token(rig, proxy):
    rig.sandbox.restart()
    rig.add_domain(UNLISTED)
    assert rig.query_from(UNLISTED).status == 200


def test_unknown_origins_cause_one_fetch_in_10_seconds(rig, proxy):
    began = time.monotonic()
    assert {rig.query_from(f"unknown-{number}.test").status for number in range(20)} == {403}
    assert 2 <= proxy.metric(REFRESHES) <= 2 + (time.monotonic() - began) // 10


def test_a_removed_domain_is_refused_after_the_next_refresh(rig):
    rig.proxy.start(list_refresh="200ms")
    assert rig.query_from(PEER).status == 200
    run("domain", "remove", PEER, **rig.sandbox.directory_flags()).check_returncode()
    eventually(lambda: rig.query_from(PEER).status == 403, "the peer is refused")


def test_a_hanging_source_does_not_hold_up_a_listed_peer(rig):
    signed, released, answered = rig.signed_list(), threading.Event(), []

    def answer(request):
        if request.method != "GET":
            return Reply(404)
        if answered:
            released.wait(60)
        answered.append(request)
        return Reply(body=signed)

    source = rig.own(Recorder(answer))
    proxy = rig.proxy.start(**rig.list_from_registration(source.url), list_refresh="200ms")
    eventually(lambda: len(source.received("federation-list")) == 2, "a refresh hangs")
    assert rig.query_from(PEER).status == 200
    assert 'result="failed"' not in proxy.admin("/metrics").body.decode()
    released.set()


def test_an_outage_raises_one_incident_and_federation_goes_on(rig):
    webhook = rig.own(Recorder())
    proxy = rig.proxy.start(list_refresh="100ms", incident_webhook=f"{webhook.url}/hook")
    rig.sandbox.stage("outage", True)
    eventually(lambda: webhook.requests, "the incident is raised")
    failures = 'federation_list_refreshes_total{result="failed"}'
    assert proxy.metric(failures) >= 4
    eventually(lambda: proxy.metric(failures) >= 9, "a second round of retries has failed")
    assert (proxy.metric("incidents_total"), proxy.metric("directory_healthy")) == (1, 0)
    assert (rig.query_from(PEER).status, proxy.admin("/readyz").status) == (200, 200)

    rig.sandbox.stage("outage", False)
    eventually(lambda: len(webhook.requests) == 2, "the incident has ended")
    events = ["federation-list-unavailable", "federation-list-restored"]
    assert [(call.json["event"], call.json["service"]) for call in webhook.requests] == [(e, OWN) for e in events]
    assert [record["event"] for record in proxy.records() if "event" in record] == events
    assert proxy.metric("directory_healthy") == 1


def test_an_outdated_list_stops_federation_but_not_local_work(rig):
    proxy = rig.proxy.start(list_refresh="200ms", list_max_age="2s")
    rig.sandbox.stage("outage", True)
    eventually(lambda: proxy.metric("federation_list_usable") == 0, "the list is outdated")
    proxy.restart()
    assert (rig.query_from(PEER).status, rig.query_to(PEER, f"{PEER}:8448").status) == (503, 503)
    for invitee, status in [(NURSE, 503), (DOCTOR, 200)]:
        assert proxy.request("POST", f"{CLIENT}/createRoom", {"invite": [invitee]}).status == status
    rig.sandbox.stage("outage", False)
    eventually(lambda: rig.query_from(PEER).status == 200, "federation is back")


def test_a_list_file_is_read_again_and_a_bad_one_changes_nothing(rig):
    older = rig.signed_list()
    file = rig.file("list.jws", older)
    proxy = rig.proxy.start(**rig.list_from_file(file), list_refresh="100ms")
    assert rig.query_from(UNLISTED).status == 403
    rig.add_domain(UNLISTED)
    file.write_bytes(newer := rig.signed_list())
    eventually(lambda: rig.query_from(UNLISTED).status == 200, "the new list is in force")
    for content, cause in [(older, "lower"), (tampered(newer, older), "signature")]:
        file.write_bytes(content)
        eventually(lambda cause=cause: cause in proxy.log_file.read_text(), f"the log says {cause}")
        assert rig.query_from(UNLISTED).status == 200


def test_with_a_list_file_stage_3_refuses(rig):
    rig.sandbox.stage(f"listings/{DOCTOR}", "org")
    rig.proxy.start(**rig.list_from_file(rig.file("list.jws", rig.signed_list())))
    assert rig.invite().status == 403
    rig.contacts("POST", contact())
    assert rig.invite().status == 200


@pytest.mark.parametrize("algorithm", ["BP256R1", "ES256"])
def test_verify_list_counts_a_good_list(rig, algorithm):
    file = rig.file("list.jws", rig.signed_list(algorithm) + b"\r\n")
    result = run("verify-list", file, json=True, **rig.sandbox.trust_flags())
    report = json.loads(result.stdout)
    assert (result.returncode, report["valid"], report["domains"], report["insurance_domains"]) == (0, True, 5, 2)


def test_verify_list_says_which_check_failed(rig):
    signed, trust = rig.signed_list(), rig.sandbox.trust_flags()
    rig.add_domain(UNLISTED)
    stranger = rig.own(Rig(rig.folder / "stranger"))
    for content, cause in [
        (tampered(signed, rig.signed_list()), "signature"),
        (stranger.signed_list(), "chain"),
        (b"<html>", "JWS"),
    ]:
        result = run("verify-list", rig.file("list.jws", content), **trust)
        assert result.returncode == 1
        assert cause in result.stderr
