"""How clients, browsers and peers find us."""

import pytest

from harness.recorder import Reply
from harness.rig import CLIENT, CONTACTS, OWN

SUPPORT = "/.well-known/matrix/support"
DOCUMENTS = ["/.well-known/matrix/server", "/.well-known/matrix/client"]


@pytest.mark.parametrize(
    "url, server, base_url",
    [
        (f"https://matrix.{OWN}", f"matrix.{OWN}:443", f"https://matrix.{OWN}"),
        ("https://Matrix.Praxis.test:8443/", f"matrix.{OWN}:8443", f"https://matrix.{OWN}:8443"),
    ],
)
def test_both_documents_come_from_the_public_url(rig, homeserver, url, server, base_url):
    proxy = rig.proxy.start(public_url=url)
    documents = [proxy.request("GET", path).json for path in DOCUMENTS]
    assert documents == [{"m.server": server}, {"m.homeserver": {"base_url": base_url}}]
    assert not homeserver.received(DOCUMENTS[0])


def test_the_client_document_keeps_the_homeservers_further_fields(proxy, homeserver):
    calls = {"org.matrix.msc4143.rtc_foci": [{"type": "livekit"}]}
    homeserver.answer = lambda _: Reply(body={"m.homeserver": {"base_url": "http://inside"}} | calls)
    assert proxy.request("GET", DOCUMENTS[1]).json == {"m.homeserver": {"base_url": f"https://{proxy.host}"}} | calls


def test_the_client_document_outlives_the_homeserver(proxy, homeserver):
    homeserver.stop()
    assert proxy.request("GET", DOCUMENTS[1]).json == {"m.homeserver": {"base_url": f"https://{proxy.host}"}}


def test_the_support_document_comes_from_the_flags(rig, homeserver):
    homeserver.answer = lambda _: Reply(404, b"<html>")
    missing = rig.proxy.start().request("GET", SUPPORT)
    assert (missing.status, missing.json["errcode"]) == (404, "M_NOT_FOUND")
    rig.proxy.restart(support_contact=[f"help@{OWN}"], support_page=f"https://{OWN}/help")
    document = rig.proxy.request("GET", SUPPORT).json
    assert (document["contacts"][0]["email_address"], document["support_page"]) == (
        f"help@{OWN}",
        f"https://{OWN}/help",
    )


@pytest.mark.parametrize("path", [*DOCUMENTS, SUPPORT])
def test_a_document_can_only_be_read(proxy, path):
    for method in ["POST", "PUT", "DELETE"]:
        response = proxy.request(method, path, {})
        assert (response.status, response.json["errcode"]) == (405, "M_UNRECOGNIZED")


def test_versions_names_nothing_newer_than_the_limit(rig, homeserver):
    homeserver.answer = lambda _: Reply(body={"versions": ["r0.6.1", "v1.3", "v1.4", "v1.12"]})
    proxy = rig.proxy.start(max_matrix_version="v1.3")
    assert proxy.request("GET", "/_matrix/client/versions").json["versions"] == ["r0.6.1", "v1.3"]


def test_without_a_public_url_the_homeserver_answers(rig, homeserver):
    proxy = rig.proxy.start(public_url=None)
    assert [proxy.request("GET", path).status for path in DOCUMENTS] == [200, 200]
    assert [request.target for request in homeserver.requests] == DOCUMENTS


def test_a_browser_may_read_our_own_answers(proxy, send):
    for target in [DOCUMENTS[1], CONTACTS, "/tim-information", "/unknown"]:
        assert send("GET", target).headers.get_all("Access-Control-Allow-Origin") == ["*"], target


def test_a_preflight_allows_the_ti_messengers_fields(proxy, send):
    for target in [f"{CLIENT}/createRoom", CONTACTS]:
        response = send("OPTIONS", target, headers={"Origin": "https://app.test"})
        assert (response.status, response.headers["Access-Control-Allow-Origin"]) == (204, "*")
        allowed = response.headers["Access-Control-Allow-Headers"].split(", ")
        assert {"Authorization", "Content-Type", "X-TIM-User-Agent", "Mxid"} <= set(allowed)
        assert "DELETE" in response.headers["Access-Control-Allow-Methods"]
