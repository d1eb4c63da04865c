"""Login by GesundheitsID, with the sandbox as federation master and identity provider."""

import json

import pytest

from harness.browser import finish_login
from harness.process import run

DOMAIN, NUMBER = "id-kasse.test", "X110000001"


@pytest.fixture(scope="module")
def site(federation):
    site = federation.site(DOMAIN, **federation.sandbox.login_flags())
    site.synapse.launch(site.proxy)
    site.wait()
    return site


@pytest.fixture
def browser(federation, site):
    return federation.browser()


def test_the_user_id_is_the_insurance_number_and_the_name_follows_each_login(site, browser):
    for name in ("Old name", "New name"):
        user = browser.log_in_insured(site.proxy, NUMBER, name)
        assert (user.id, user.call("GET", f"profile/{user.id}")["displayname"]) == (f"@x110000001:{DOMAIN}", name)
    assert NUMBER.lower() not in site.proxy.log_file.read_text().lower()


def test_a_login_that_begins_on_one_replica_ends_on_another(site, browser, tmp_path):
    page = browser.begin_login(DOMAIN)
    with site.replica(tmp_path) as replica:
        browser.ports[site.proxy.host] = replica.start().port
        assert finish_login(replica, browser.submit(page, "person", id="X110000002")).id == f"@x110000002:{DOMAIN}"


@pytest.mark.parametrize(
    "typed, step",
    [({"cancel": "1"}, "cancelled"), ({"id": "no number"}, "id-token"), ({"organization": "1"}, "insurer")],
)
@pytest.mark.parametrize("language", ["de", "en"])
def test_a_failed_login_ends_on_a_page_in_the_persons_language(federation, site, typed, step, language):
    browser, series = federation.browser(language), f'login_failures_total{{step="{step}"}}'
    before = site.proxy.metric(series)
    page = browser.submit(browser.begin_login(DOMAIN), "person", **typed)
    assert (page.status, page.find('<html lang="(..)"'), page.find("<code>(.*?)<")) == (403, language, step)
    assert (site.proxy.metric(series), "loginToken" in page.text) == (before + 1, False)


def test_another_browser_cannot_finish_a_login(federation, browser):
    page = federation.browser().submit(browser.begin_login(DOMAIN), "person")
    assert (page.status, "loginToken" in page.text) == (400, False)


def test_nobody_outside_gets_synapses_token(site):
    for host in (site.proxy.host, "login.tim-proxy.invalid"):
        assert site.proxy.request("POST", "/tim-login/token", b"code=x", {"Host": host}).status == 404


@pytest.mark.parametrize("key", ["statement", "tls", "decryption"])
def test_a_key_is_renewed_in_the_middle_of_a_login(site, browser, key):
    page = browser.begin_login(DOMAIN)
    shown = json.loads(run("login-keys", "renew", key, json=True, **site.proxy.flags).stdout)
    assert (shown["entity_id"], [it["key"] for it in shown["keys"]].count(key)) == (f"https://{site.proxy.host}", 2)
    assert finish_login(site.proxy, browser.submit(page, "person")).id == f"@x110000001:{DOMAIN}"


def test_doctor_walks_the_chain_from_the_pinned_key(site):
    assert "FAIL" not in run("doctor", **site.proxy.flags).stdout
    wrong = run("doctor", **site.proxy.flags | {"federation_master_key": site.proxy.sandbox.data / "insurer-idp.crt"})
    assert (wrong.returncode, "the master's statement" in wrong.stdout) == (1, True)
