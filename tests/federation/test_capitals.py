"""Matrix allows capitals in a server name, and Synapse finds a user only under that very spelling."""

import pytest

from harness.sites import Federation
from harness.web import escaped


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    with Federation(tmp_path_factory.mktemp("capitals"), {"Apotheke.test": "pro", "kasse.test": "epa"}) as federation:
        yield federation.start("Apotheke.test", "kasse.test")


def test_its_users_permissions_count(sites):
    pharmacist, colleague = sites[0].user("pharmacist"), sites[0].user("colleague")
    assert pharmacist.invite(pharmacist.create_room(), colleague.id).status == 200
    path = f"user/{escaped(colleague.id)}/account_data/de.gematik.tim.account.permissionconfig.pro.v1"
    colleague.call("PUT", path, {"defaultSetting": "block all"})
    assert pharmacist.invite(pharmacist.create_room(), colleague.id).status == 403


def test_a_room_shared_with_its_users_counts(sites):
    pharmacist, insured = sites[0].user("pharmacist"), sites[1].user("insured")
    profile = f"profile/{escaped(pharmacist.id)}"
    assert insured.request("GET", profile).rule == "profile-shared-room"
    pharmacist.room_with(insured)
    assert insured.request("GET", profile).status == 200
