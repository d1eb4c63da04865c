"""The Org-Admin's powers over users, in front of a real Synapse."""

import json
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from harness import web
from harness.process import eventually, run
from harness.push import ANDROID, NOTIFY
from harness.recorder import Recorder, Reply
from harness.sandbox import PORTAL_HOST
from harness.user import CONTACTS, UnexpectedAnswer, User, new_password

DOMAIN, API = "verwaltung.test", "/tim-admin/v1"
LONGEST_DELAY = 10
SLIDING = "/_matrix/client/unstable/org.matrix.simplified_msc3575/sync"


@pytest.fixture(scope="module")
def gateway(federation):
    with Recorder(lambda _: Reply(body={"rejected": []}), federation.sandbox.identity(PORTAL_HOST)) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def site(federation, gateway):
    flags = {"push_gateway": f"https://{PORTAL_HOST}", "connect_to": [f"{PORTAL_HOST}:443=127.0.0.1:{gateway.port}"]}
    site = federation.site(DOMAIN, org_admin=f"@chief:{DOMAIN}", push_max_delay=f"{LONGEST_DELAY}s", **flags)
    site.synapse.launch(site.proxy)
    site.wait()
    return site


@pytest.fixture(scope="module")
def chief(site):
    return site.user("chief")


@pytest.fixture(scope="module")
def replica(site, tmp_path_factory):
    with site.replica(tmp_path_factory.mktemp("replica")) as replica:
        yield replica.start()


def shell(site, *words, **flags):
    result = run(*words, json=True, **site.proxy.flags | flags)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def long_poll(user, kind):
    """The arguments of a request that waits for the next event."""
    if kind == "sync":
        return "GET", f"sync?since={user.call('GET', 'sync')['next_batch']}&timeout=15000"
    lists = {"lists": {"all": {"ranges": [[0, 9]], "required_state": [], "timeline_limit": 5}}}
    return "POST", f"{SLIDING}?pos={web.escaped(user.call('POST', SLIDING, lists)['pos'])}&timeout=15000", lists


@pytest.mark.parametrize("measure", ["block", "logout"])
@pytest.mark.parametrize("kind", ["sync", "sliding sync"])
def test_a_waiting_sync_at_another_replica_delivers_nothing_more(site, chief, replica, measure, kind):
    user = site.user("user").at(replica)
    room = chief.room_with(user)
    with ThreadPoolExecutor() as app:
        waiting = app.submit(user.request, *long_poll(user, kind))
        with pytest.raises(TimeoutError):
            waiting.result(0.5)
        chief.call("POST", f"{API}/users/{user.id}/{measure}")
        chief.send(room, "After the block")
    assert b"After the block" not in waiting.result().body
    assert user.request("GET", "sync").status == 401


def test_no_push_leaves_after_a_block(site, chief, gateway):
    user = site.user("user")
    room, names = chief.room_with(user), {"app_display_name": "App", "device_display_name": "Phone", "lang": "de"}
    # Each has a random delay, so some are all but sure to be waiting at the block.
    for number in range(8):
        pusher = {"kind": "http", "app_id": ANDROID, "pushkey": f"key-{number}"}
        user.call("POST", "pushers/set", names | pusher | {"data": {"url": f"https://{PORTAL_HOST}{NOTIFY}"}})
    chief.send(room, "Before the block")
    eventually(lambda: gateway.requests, "the first notification leaves")
    chief.call("POST", f"{API}/users/{user.id}/block")
    sent = len(gateway.requests)
    chief.send(room, "After the block")
    time.sleep(LONGEST_DELAY)
    assert len(gateway.requests) == sent
    assert site.proxy.metric('notifications_dropped_total{reason="logout"}') > 0


def test_a_block_voids_openid_tokens_and_bars_logins_until_it_is_lifted(site, chief, replica):
    user = site.user("user")
    token = user.call("POST", f"user/{user.id}/openid/request_token", {})["access_token"]

    def statuses():
        info = replica.request("GET", f"/_matrix/federation/v1/openid/userinfo?access_token={token}")
        return info.status, replica.request("GET", CONTACTS, headers=web.bearer(token)).status

    assert statuses() == (200, 200)
    chief.call("POST", f"{API}/users/{user.id}/block")
    assert statuses() == (401, 401)
    with pytest.raises(UnexpectedAnswer, match="M_USER_LOCKED"):
        User.log_in(site.proxy, user.id, user.password)
    chief.call("POST", f"{API}/users/{user.id}/unblock")
    User.log_in(site.proxy, user.id, user.password).release(chief)
    assert statuses() == (401, 401)


def test_only_an_org_admin_calls_and_not_against_the_proxys_own_user(site, chief):
    assert site.proxy.request("GET", f"{API}/users").status == 401
    assert site.user("user").request("GET", f"{API}/users").status == 403
    for method, action in [("POST", "/block"), ("POST", "/logout"), ("DELETE", ""), ("DELETE", "/sessions/X")]:
        assert chief.request(method, f"{API}/users/@tim-proxy:{DOMAIN}{action}").status == 403
    assert chief.request("POST", f"{API}/users/@nobody:{DOMAIN}/block").status == 404


def test_a_new_user_needs_a_password_that_the_policy_takes(chief, site):
    def create(password):
        return chief.request("POST", f"{API}/users", {"localpart": "new", "password": password})

    assert create("only-small-letters").json["errcode"] == "M_WEAK_PASSWORD"
    password = new_password()
    assert [create(word).status for word in (password, new_password())] == [200, 409]
    assert User.log_in(site.proxy, "new", password).id == f"@new:{DOMAIN}"


def test_the_shell_does_the_same_and_the_trail_names_who_did_what(site, chief):
    user = site.user("leaver")
    user.release(chief)
    assert shell(site, "user", "delete", user.id, dry_run=True) == {"user_id": user.id, "sessions": 1, "releases": 1}
    assert len(shell(site, "user", "sessions", "leaver")["sessions"]) == 1
    shell(site, "user", "block", "leaver")
    assert [entry["blocked"] for entry in shell(site, "user", "list")["users"] if entry["user_id"] == user.id] == [True]
    chief.call("DELETE", f"{API}/users/{user.id}")
    with closing(sqlite3.connect(site.proxy.flags["data_dir"] / "tim-proxy.db")) as database:
        assert database.execute("SELECT * FROM releases WHERE owner = ?", [user.id]).fetchall() == []
    trail = [(it["actor"], it["action"], it["subject"]) for it in chief.call("GET", f"{API}/audit?limit=2")["entries"]]
    assert trail == [(chief.id, "delete-user", user.id), ("shell", "block", user.id)]
    assert "leaver" not in site.proxy.log_file.read_text() + site.proxy.admin("/metrics").body.decode()


def test_the_stored_support_document_is_served(site, chief):
    document = {"contacts": [{"role": "m.role.admin", "matrix_id": chief.id}]}
    assert chief.request("PUT", f"{API}/support", {"support_page": "javascript:alert(1)"}).status == 400
    chief.call("PUT", f"{API}/support", document)
    assert site.proxy.request("GET", "/.well-known/matrix/support").json == document
