"""Login by pushed authorization request, with Synapse configured by examples/synapse/epa-login.yaml as it stands."""

import html
import re
import subprocess
from http.cookies import SimpleCookie
from urllib.parse import parse_qsl, urlsplit

import pytest

from harness import web
from harness.oidc import Provider
from harness.user import CLIENT, User, accepted

ISSUER = "https://idp.example"
START = f"{CLIENT}/login/sso/redirect/oidc-insurer?redirectUrl=https://app.example/"
NUMBER, NAME = "urn:telematik:claims:id", "urn:telematik:claims:display_name"


@pytest.fixture(scope="module")
def client_identity(tmp_path_factory):
    folder = tmp_path_factory.mktemp("idp-client")
    line = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=tim-epa -out crt -keyout key"
    subprocess.run(line.split(), cwd=folder, check=True, capture_output=True)
    return folder / "crt", folder / "key"


@pytest.fixture(scope="module")
def provider(elsewhere, client_identity):
    with Provider(ISSUER, elsewhere.identity("idp.example"), client_identity[0]) as provider:
        yield provider


@pytest.fixture(scope="module")
def site(federation, elsewhere, provider, client_identity):
    site = federation.site(
        "login-kasse.test",
        idp_authorization_url=f"{ISSUER}/authorize",
        idp_par_url=f"{ISSUER}/par",
        idp_client_cert=client_identity[0],
        idp_client_key=client_identity[1],
        allow_outbound="idp.example",
        outbound_ca=elsewhere.web_ca,
        connect_to=[f"idp.example:443=127.0.0.1:{provider.port}"],
    )
    site.synapse.launch(site.proxy, ["epa-login.yaml"])
    site.wait()
    return site


class Browser:
    def __init__(self, site, provider, provider_ca):
        self.proxy, self.provider, self.provider_ca, self.cookies = site.proxy, provider, provider_ca, SimpleCookie()

    def open(self, url):
        """Follows redirects."""
        parts = urlsplit(url)
        target = f"{parts.path}?{parts.query}"
        if parts.hostname == "idp.example":
            stream = web.secure(web.connect(self.provider.port), self.provider_ca, parts.hostname)
            response = web.exchange(stream, "GET", target)
        else:
            assert parts.hostname in (None, self.proxy.host)
            cookies = "; ".join(f"{name}={cookie.value}" for name, cookie in self.cookies.items())
            response = self.proxy.request("GET", target, headers={"Cookie": cookies})
            for line in response.headers.get_all("Set-Cookie", []):
                self.cookies.load(line)
        return self.open(response.headers["Location"]) if response.status == 302 else response

    def log_in(self, claims):
        self.provider.person = claims
        token = re.search(r"loginToken=([\w-]+)", accepted(self.open(START)).body.decode())[1]
        session = accepted(self.proxy.request("POST", f"{CLIENT}/login", {"type": "m.login.token", "token": token}))
        return User(self.proxy, session.json["user_id"], session.json["access_token"])


@pytest.fixture
def browser(site, provider, elsewhere):
    return Browser(site, provider, elsewhere.web_ca)


def display_name(user):
    return user.call("GET", f"profile/{user.id}")["displayname"]


def test_the_account_takes_its_id_and_name_from_the_id_token(browser, provider):
    user = browser.log_in({NUMBER: "X110000001", NAME: "Versicherte Person 1"})
    assert (user.id, display_name(user)) == ("@x110000001:login-kasse.test", "Versicherte Person 1")
    pushed = dict(parse_qsl(provider.received("/par")[-1].body.decode()))
    assert pushed["scope"] == "openid urn:telematik:display_name urn:telematik:versicherter"
    assert (pushed["acr_values"], pushed["code_challenge_method"]) == ("gematik-ehealth-loa-high", "S256")


def test_a_later_login_finds_the_account_and_updates_its_name(browser):
    first = browser.log_in({NUMBER: "X110000002", NAME: "Old name"})
    second = browser.log_in({NUMBER: "X110000002", NAME: "New name"})
    assert (second.id, display_name(second)) == (first.id, "New name")


def test_a_missing_display_name_is_put_together(browser):
    names = {"urn:telematik:claims:given_name": "Given", "urn:telematik:claims:family_name": "Family"}
    assert display_name(browser.log_in({NUMBER: "X110000003", **names})) == "Given Family"


def test_a_token_without_an_insurance_number_logs_nobody_in(browser, provider):
    provider.person = {NAME: "No number"}
    page = browser.open(START)
    assert page.status == 400
    assert b"loginToken" not in page.body


def test_the_provider_refuses_synapses_own_redirect(browser, site):
    headers = {"Host": site.proxy.host, "X-Forwarded-Proto": "https", "X-Forwarded-For": "127.0.0.1"}
    location = site.synapse.request("GET", START, headers=headers).headers["Location"]
    assert location.startswith(f"{ISSUER}/authorize?")
    assert browser.open(location).json == {"error": "invalid_request"}


def test_without_the_client_certificate_the_login_does_not_start(browser, site):
    with site.proxy_with(idp_client_cert=None, idp_client_key=None):
        assert browser.open(START).status == 502


def test_deleting_a_device_is_confirmed_by_a_pushed_request_too(browser):
    lost, user = (browser.log_in({NUMBER: "X110000004", NAME: "Versicherte Person 4"}) for _ in range(2))
    device = f"devices/{lost.call('GET', 'account/whoami')['device_id']}"
    session = user.request("DELETE", device, {}).json["session"]
    page = accepted(browser.open(f"{CLIENT}/auth/m.login.sso/fallback/web?session={session}")).body.decode()
    accepted(browser.open(html.unescape(re.search(f'href="({ISSUER}[^"]+)"', page)[1])))
    user.call("DELETE", device, {"auth": {"session": session}})
    assert lost.request("GET", "account/whoami").status == 401
