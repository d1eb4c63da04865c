"""What `pro`, `epa` and approved clients do beyond passing and refusing."""

import pytest

from harness.fake_homeserver import login
from harness.recorder import Reply
from harness.rig import CLIENT, DOCTOR, INSURER, INVITE, NURSE, OWN, PEER

PERMISSIONS = "de.gematik.tim.account.permissionconfig.pro.v1"


@pytest.fixture
def pro(rig):
    return rig.proxy.start(profile="pro")


def test_a_change_of_permissions_counts_at_once(rig, pro, homeserver):
    for default, exceptions, status in [
        ("allow all", {}, 200),
        ("block all", {}, 403),
        ("block all", {"userExceptions": {NURSE: {}}}, 200),
        ("allow all", {"userExceptions": {NURSE: {}}}, 403),
        ("block all", {"serverExceptions": {PEER: {}}}, 200),
        ("block all", {"serverExceptions": {INSURER: {}}}, 403),
        ("allow all", {"groupExceptions": [{"groupName": "isInsuredPerson"}]}, 200),
    ]:
        homeserver.account_data[DOCTOR] = {PERMISSIONS: {"defaultSetting": default} | exceptions}
        assert rig.invite().status == status, (default, exceptions)


def test_a_group_exception_covers_insured_persons(rig, pro, homeserver, peer):
    peer.domain = INSURER
    assert rig.invite(f"@insured-1:{INSURER}").status == 200
    homeserver.account_data[DOCTOR] = {
        PERMISSIONS: {"defaultSetting": "allow all", "groupExceptions": ["isInsuredPerson"]}
    }
    assert rig.invite(f"@insured-1:{INSURER}").rule == "invite-permitted"


def test_the_default_permission_holds_for_local_invites_too(rig):
    rig.proxy.start(profile="pro", default_permission="block-all")
    response = rig.proxy.request("POST", f"{CLIENT}/rooms/!a:{OWN}/invite", {"user_id": DOCTOR}, login("assistant"))
    assert (response.status, response.rule) == (403, "invite-permitted")


def test_malformed_permissions_are_refused_by_field(pro, homeserver):
    target = f"{CLIENT}/user/{DOCTOR}/account_data/{PERMISSIONS}"
    for field, value in {"defaultSetting": "allow", "userExceptions": [NURSE], "groupExceptions": ["x"]}.items():
        response = pro.request("PUT", target, {"defaultSetting": "allow all", field: value}, login("doctor"))
        assert response.status == 400
        assert field in response.json["error"]
    assert not homeserver.received(target)


def test_an_invite_is_not_passed_while_the_admin_api_fails(rig, pro, homeserver):
    homeserver.answer = lambda request: Reply(500) if "/_synapse/" in request.path else homeserver.route(request)
    assert rig.invite().status == 502
    assert not homeserver.received(INVITE)


def test_a_new_public_room_gets_a_version_and_stays_local(pro, homeserver):
    asked = {"preset": "public_chat", "name": "Ärzte", "creation_content": {"x": 1.5}}
    assert pro.request("POST", f"{CLIENT}/createRoom", asked, login("doctor")).status == 200
    [got] = homeserver.received("createRoom")
    assert got.json == asked | {"room_version": "10", "creation_content": {"x": 1.5, "m.federate": False}}


@pytest.mark.parametrize("profile, versions", [("classic", ["v1.11", "v1.12"]), ("pro", ["v1.11"])])
def test_versions_end_at_the_profiles_newest(rig, profile, versions):
    assert rig.proxy.start(profile=profile).request("GET", "/_matrix/client/versions").json == {"versions": versions}


def test_the_user_directory_is_empty_under_epa(rig):
    search = rig.proxy.start(profile="epa").request("POST", f"{CLIENT}/user_directory/search", {}, login("insured-1"))
    assert search.json["results"] == []


def test_approving_clients_spares_older_ones_browsers_and_peers(rig):
    proxy = rig.proxy.start(allowed_client_id=["App", "Other"])
    older = {"User-Agent": f"1.0,1.1.1,Messenger-Client,mobil,iOS,18,App,{OWN}"}
    assert proxy.request("GET", f"{CLIENT}/sync").rule == "client-approved"
    assert proxy.request("GET", f"{CLIENT}/sync", headers=older).status == 200
    assert proxy.request("OPTIONS", f"{CLIENT}/sync").status == 204
    for target in ["/.well-known/matrix/client", f"{CLIENT}/login/sso/redirect", "/_synapse/client/oidc/callback"]:
        assert proxy.request("GET", target).status == 200, target
    assert rig.query_from(PEER).status == 200


@pytest.mark.parametrize(
    ("profile", "join_rule", "federates", "rule"),
    [
        ("pro", "invite", True, None),
        ("pro", "public", False, None),
        ("pro", "public", True, "public-rooms-local"),
        ("epa", "invite", True, None),
        ("epa", "public", False, "no-public-rooms"),
    ],
)
def test_an_upgrade_inherits_no_public_join_rule(rig, homeserver, profile, join_rule, federates, rule):
    proxy = rig.proxy.start(profile=profile)
    homeserver.answer = lambda _: Reply(body={"join_rules": join_rule, "federatable": federates})
    assert proxy.request("POST", f"{CLIENT}/rooms/!r/upgrade", {"new_version": "10"}, login("doctor")).rule == rule
