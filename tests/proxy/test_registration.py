"""The registration service, alone and as a proxy's source."""

import signal

import pytest

from harness import web
from harness.process import eventually, run
from harness.rig import DOCTOR, NURSE, OWN, PEER, REGISTRATION_TOKEN, UNLISTED

LIST, INVITE_CHECK = "/internal/v1/federation-list", "/internal/v1/invite-check"


@pytest.fixture
def service(rig):
    return rig.registration()


@pytest.fixture
def ask(rig, service):
    def ask(method, target, body=None, token=REGISTRATION_TOKEN):
        stream = web.secure(web.connect(service.port), rig.sandbox.web_ca, OWN)
        return web.exchange(stream, method, target, body, web.bearer(token) if token else {})

    return ask


def start_proxy(rig, service, **flags):
    return rig.proxy.start(**rig.list_from_registration(f"https://127.0.0.1:{service.port}"), **flags)


def test_every_route_needs_the_token(service, ask):
    service.start()
    for token in (None, "wrong", REGISTRATION_TOKEN[:-1], f"{REGISTRATION_TOKEN}x"):
        assert ask("GET", LIST, token=token).status == 401
        assert ask("POST", INVITE_CHECK, {"inviter": NURSE, "invitee": DOCTOR}, token).status == 401
    assert service.stop(signal.SIGTERM) == 0


def test_it_serves_the_signed_list_or_204_with_its_age(rig, service, ask):
    version = int(service.start().metric("federation_list_version"))
    for query in ("", f"?version={version - 1}"):
        response = ask("GET", LIST + query)
        assert (response.status, int(response.headers["Age"]) < 60) == (200, True)
    assert run("verify-list", rig.file("list.jws", response.body), **rig.sandbox.trust_flags()).returncode == 0
    response = ask("GET", f"{LIST}?version={version}")
    assert (response.status, int(response.headers["Age"]) < 60) == (204, True)


def test_it_answers_stage_3(rig, service, ask):
    service.start()
    pair = {"inviter": NURSE, "invitee": DOCTOR}
    assert ask("POST", INVITE_CHECK, pair).json == {"allowed": False}
    rig.sandbox.stage(f"listings/{DOCTOR}", "org")
    assert ask("POST", INVITE_CHECK, pair).json == {"allowed": True}
    assert ask("POST", INVITE_CHECK, pair | {"invitee": "doctor"}).status == 400
    rig.sandbox.stage("outage", True)
    assert ask("POST", INVITE_CHECK, pair).status == 502


def test_without_a_list_it_says_so(rig, service, ask):
    rig.sandbox.stage("outage", True)
    service.start()
    assert ask("GET", LIST).status == 503


def test_a_proxy_gets_stage_3_from_it_and_a_new_list_after_a_miss(rig, service):
    start_proxy(rig, service.start())
    assert rig.invite().status == 403
    rig.sandbox.stage(f"listings/{DOCTOR}", "org")
    assert rig.invite().status == 200
    rig.add_domain(UNLISTED)
    eventually(lambda: rig.query_from(UNLISTED).status == 200, "a miss has reached the directory", seconds=60)


def test_passing_a_list_on_does_not_make_it_younger(rig, service):
    service.start()
    rig.sandbox.stage("outage", True)
    eventually(lambda: service.metric("federation_list_age_seconds") >= 2, "the list has aged")
    start_proxy(rig, service, list_refresh="1s", list_max_age="2s")
    assert rig.proxy.metric("federation_list_domains") == 5
    assert rig.query_from(PEER).status == 503


def test_a_newly_inactive_domain_is_reported_but_kept(rig, service):
    rig.sandbox.stage(f"inactive/sandbox-{PEER}", True)
    service.start()
    eventually(lambda: service.metric("inactive_domains") == 1, "the daily check has run")
    assert PEER in run("domain", "list", **rig.sandbox.directory_flags()).stdout


def test_a_lone_proxy_reports_its_inactive_organisation_and_removes_nothing(rig):
    flags = rig.sandbox.directory_flags()
    run("domain", "remove", OWN, **flags).check_returncode()
    rig.add_domain(OWN)
    rig.sandbox.stage("inactive/1-test", True)
    proxy = rig.proxy.start()
    eventually(lambda: [it for it in proxy.records() if it.get("event") == "domain-inactive"], "it is reported")
    assert OWN in run("domain", "list", **flags).stdout
