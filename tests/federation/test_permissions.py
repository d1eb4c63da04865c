"""The permission configuration of `pro` and `epa`, as a real Synapse stores it."""

import pytest

from harness.web import escaped

INSURED = [{"groupName": "isInsuredPerson"}]


def configure(user, default, profile="pro", **exceptions):
    path = f"user/{escaped(user.id)}/account_data/de.gematik.tim.account.permissionconfig.{profile}.v1"
    return user.request("PUT", path, {"defaultSetting": default, **exceptions})


def arrives(inviter, invitee):
    room = inviter.create_room()
    status = inviter.invite(room, invitee.id).status
    assert (status, room in invitee.invitations()) in [(200, True), (403, False)]
    return status == 200


@pytest.fixture
def pharmacist(apotheke):
    return apotheke.user("pharmacist")


@pytest.fixture(params=["local", "inbound"])
def inviters_site(request, apotheke, praxis):
    return apotheke if request.param == "local" else praxis


def test_each_change_counts_at_once(inviters_site, pharmacist):
    inviter = inviters_site.user("inviter")
    assert arrives(inviter, pharmacist)
    for default in ["block all", "allow all", "block all"]:
        assert configure(pharmacist, default).status == 200
        assert arrives(inviter, pharmacist) == (default == "allow all")


@pytest.mark.parametrize("default", ["allow all", "block all"])
def test_a_user_exception_inverts_the_default(default, inviters_site, pharmacist):
    named, other = inviters_site.user("named"), inviters_site.user("other")
    configure(pharmacist, default, userExceptions={named.id: {}})
    assert (arrives(named, pharmacist), arrives(other, pharmacist)) == (default == "block all", default == "allow all")


@pytest.mark.parametrize("default", ["allow all", "block all"])
def test_a_server_exception_inverts_the_default(default, inviters_site, klinik, pharmacist):
    named, other = inviters_site.user("named"), klinik.user("other")
    configure(pharmacist, default, serverExceptions={inviters_site.domain: {}})
    assert (arrives(named, pharmacist), arrives(other, pharmacist)) == (default == "block all", default == "allow all")


@pytest.mark.parametrize("default", ["allow all", "block all"])
def test_the_group_of_insured_persons_inverts_the_default(default, kasse, praxis, pharmacist):
    named, other = kasse.user("insured"), praxis.user("doctor")
    configure(pharmacist, default, groupExceptions=INSURED)
    assert (arrives(named, pharmacist), arrives(other, pharmacist)) == (default == "block all", default == "allow all")


def test_an_invite_in_a_new_room_is_checked_too(apotheke, pharmacist):
    configure(pharmacist, "block all")
    assert (
        apotheke.user("colleague").request("POST", "createRoom", {"invite": [pharmacist.id]}).rule == "invite-permitted"
    )


def test_a_malformed_configuration_leaves_the_stored_one_in_force(praxis, pharmacist):
    configure(pharmacist, "block all")
    refusal = configure(pharmacist, "allow all", serverExceptions=["praxis.test"])
    assert refusal.status == 400
    assert "serverExceptions" in refusal.json["error"]
    assert not arrives(praxis.user("doctor"), pharmacist)


def test_the_default_permission_holds_until_a_user_stores_their_own(apotheke, praxis, pharmacist):
    doctor = praxis.user("doctor")
    with apotheke.proxy_with(default_permission="block-all"):
        assert not arrives(doctor, pharmacist)
        configure(pharmacist, "allow all")
        assert arrives(doctor, pharmacist)


def test_an_insured_person_chooses_their_doctors(kasse, praxis):
    insured, chosen, other = kasse.user("insured"), praxis.user("chosen"), praxis.user("other")
    configure(insured, "block all", "epa", userExceptions={chosen.id: {}})
    assert (arrives(chosen, insured), arrives(other, insured)) == (True, False)


@pytest.mark.parametrize("way", ["outbound", "inbound"])
def test_insured_persons_stay_apart_when_an_earlier_check_is_missed(way, kasse, ersatzkasse):
    inviter, invitee = ersatzkasse.user("insured"), kasse.user("insured")
    configure(invitee, "block all", "epa", userExceptions={inviter.id: {}})
    refusing, series = (ersatzkasse if way == "outbound" else kasse), 'refusals_total{rule="insured-apart"}'
    with ersatzkasse.proxy_with(disable_rule="insured-apart" if way == "inbound" else None):
        before = refusing.proxy.metric(series)
        assert not arrives(inviter.at(ersatzkasse.synapse), invitee)
        assert refusing.proxy.metric(series) == before + 1
