"""How clients, browsers and peers find us."""

import pytest

from harness.rig import CLIENT, CONTACTS, OWN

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
    assert not homeserver.requests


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
