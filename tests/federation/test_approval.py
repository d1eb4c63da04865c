"""What `synapse-config` sets, as a client and `doctor` see it in a real Synapse."""

import re

import pytest

from harness.browser import Browser, finish_login
from harness.certificates import self_signed
from harness.oidc import Provider
from harness.process import eventually, run
from harness.synapse import EXAMPLES
from harness.user import CLIENT


def warnings(proxy, **flags):
    return re.findall(r"^warn +Synapse: (\S+)", run("doctor", **proxy.flags | flags).stdout, re.M)


def test_new_rooms_have_version_10_and_colleagues_find_each_other(praxis):
    user, colleague = praxis.user("seeker"), praxis.user("colleague")
    assert user.call("GET", f"rooms/{user.create_room()}/state/m.room.create/")["room_version"] == "10"
    search = ("POST", "user_directory/search", {"search_term": "colleague"})
    eventually(lambda: colleague.id in [it["user_id"] for it in user.call(*search)["results"]], "they are found")


def test_an_older_client_downloads_without_a_token(praxis):
    uri = praxis.user("sender").upload(b"findings")
    assert praxis.proxy.request("GET", f"/_matrix/media/v3/download/{uri[6:]}").body == b"findings"


def test_a_public_room_can_be_listed(praxis):
    user = praxis.user("host")
    room = user.create_room(preset="public_chat", visibility="public")
    assert room in [entry["room_id"] for entry in user.call("GET", "publicRooms")["chunk"]]


def test_a_weak_password_is_refused(praxis):
    account = {"username": "weak", "password": "password1234", "auth": {"type": "m.login.dummy"}}
    assert praxis.proxy.request("POST", f"{CLIENT}/register", account).json["errcode"].startswith("M_PASSWORD")


def test_cross_signing_keys_and_secret_storage_pass(praxis):
    user = praxis.user("careful")
    key = {"user_id": user.id, "usage": ["master"], "keys": {f"ed25519:{'A' * 43}": "A" * 43}}
    user.call("POST", "keys/device_signing/upload", {"master_key": key})
    assert (
        user.call("POST", "keys/query", {"device_keys": {user.id: []}})["master_keys"][user.id]["keys"] == key["keys"]
    )
    user.call("PUT", path := f"user/{user.id}/account_data/m.secret_storage.default_key", {"key": "k"})
    assert user.call("GET", path) == {"key": "k"}


def test_gematiks_room_types_and_state_events_pass(praxis):
    user, kind = praxis.user("caseworker"), "de.gematik.tim.roomtype.casereference.v1"
    state = [{"type": "de.gematik.tim.room.casereference.v1", "state_key": "", "content": {"case": 1}}]
    room = user.create_room(creation_content={"type": kind}, initial_state=state)
    assert user.call("GET", f"rooms/{room}/state/{state[0]['type']}/") == {"case": 1}


def test_a_private_room_keeps_its_history_from_later_members(apotheke):
    user = apotheke.user("pharmacist")
    state = user.call("GET", f"rooms/{user.create_room()}/state/m.room.history_visibility/")
    assert state == {"history_visibility": "invited"}


def test_doctor_misses_nothing_but_the_trials_open_registration(apotheke):
    apotheke.synapse.settle()
    apotheke.user("colleague")
    eventually(lambda: warnings(apotheke.proxy) == ["enable_registration"], "the directory has every user")


def test_doctor_names_what_a_synapse_on_the_base_file_lacks(on_base_file):
    on_base_file.synapse.settle()
    on_base_file.user("colleague")
    lacking = {"experimental_features.msc3814_enabled", "password_config.policy", "default_room_version"}
    assert set(warnings(on_base_file.proxy)) >= lacking | {"max_upload_size", "user_directory.search_all_users"}


@pytest.mark.parametrize("acr, logs_in", [("two-factors", True), ("password", False)])
def test_the_two_factor_example_lets_nobody_in_with_one(staff_login, acr, logs_in):
    site, provider, browser = staff_login
    provider.person = {"preferred_username": "nurse", "acr": acr, "sub": "1"}
    page = browser.begin_login(site.domain, "staff")
    assert ("loginToken" in page.text) == logs_in
    assert not logs_in or finish_login(site.proxy, page).id == f"@nurse:{site.domain}"
    assert "m.login.password" not in site.proxy.request("GET", f"{CLIENT}/login").body.decode()
    assert "nurse" not in site.synapse.log_file.read_text()


@pytest.fixture(scope="module")
def staff_login(federation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("staff-login")
    identity = self_signed(folder, "login.example")
    with Provider("https://login.example", identity) as provider:
        flags = {"allow_outbound": "login.example", "outbound_ca": identity[0]}
        site = federation.site("station.test", connect_to=[f"login.example:443=127.0.0.1:{provider.port}"], **flags)
        (secret := folder / "secret").write_text("secret")
        example = (EXAMPLES / "two-factor-login.yaml").read_text()
        (file := folder / "login.yaml").write_text(
            example.replace("/etc/matrix-synapse/oidc-client-secret", str(secret))
        )
        site.synapse.launch(site.proxy, [file], {"log_config": str(EXAMPLES / "quiet-log.yaml")})
        site.wait()
        run("user", "create", "nurse", **site.proxy.flags).check_returncode()
        (both := folder / "both.crt").write_text(identity[0].read_text() + federation.sandbox.web_ca.read_text())
        yield site, provider, Browser(both, {"login.example": provider.port, site.proxy.host: site.proxy.port})
