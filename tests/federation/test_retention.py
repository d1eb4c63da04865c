"""The deletion of idle rooms from a real Synapse. libfaketime sets the proxy's clock."""

import json
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from harness import web
from harness.process import eventually, run

DOMAIN, DAY = "archiv.test", 86_400
FORMAT_1 = Path(__file__).parents[2] / "src/store/migrations/0001_initial.sql"


@pytest.fixture(scope="module")
def site(federation):
    site = federation.site(DOMAIN, org_admin=f"@chief:{DOMAIN}")
    site.synapse.launch(site.proxy)
    site.wait()
    site.synapse.settle()
    return site


@pytest.fixture
def job(site, tmp_path):
    """The proxy, with a database of its own."""
    for file in site.proxy.forward_ca.parent.glob("forward-ca.*"):
        shutil.copy(file, tmp_path)
    usual = dict(site.proxy.flags)
    site.proxy.flags["data_dir"] = tmp_path
    yield site.proxy
    site.proxy.flags, site.proxy.environment = usual, {}
    site.proxy.restart()


def admin(site, path):
    token = site.proxy.flags["homeserver_admin_token_file"].read_text()
    return site.synapse.request("GET", f"/_synapse/admin/v1/{path}", headers=web.bearer(token))


def clock_at(moment):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    frozen = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(moment))
    return {"LD_PRELOAD": str(library), "FAKETIME": frozen, "TZ": "UTC", "DONT_FAKE_MONOTONIC": "1"}


def retention(proxy, *words, **flags):
    result = run("retention", *words, env=proxy.environment, json=True, **proxy.flags | flags)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def begin(proxy):
    """Idle time counts from the job's first run."""
    proxy.restart()
    eventually(lambda: retention(proxy, "set", inactive_days=1)["earliest_ts"], "the job has run")


def run_at(proxy, moment, **flags):
    earlier, proxy.environment = len(proxy.records()), clock_at(moment)
    proxy.restart(**flags)
    return eventually(lambda: [it for it in proxy.records()[earlier:] if "purged" in it], "a run has ended", 180)[0]


def between():
    """A moment after all that came before, and before all that follows."""
    time.sleep(1.1)
    moment = int(time.time())
    time.sleep(0.1)
    return moment


def with_file(user, room, uri=None):
    user.send(room, "file", msgtype="m.file", url=(uri := uri or user.upload(b"findings")))
    return uri


def test_an_idle_room_goes_with_the_files_that_only_it_has(site, job):
    begin(job)
    user = site.user("doctor")
    idle, busy = user.create_room(), user.create_room()
    own, shared, avatar = (with_file(user, idle) for _ in range(3))
    user.call("PUT", f"profile/{user.id}/avatar_url", {"avatar_url": avatar})
    eventually(lambda: "avatar_url" in user.call("GET", f"rooms/{idle}/state/m.room.member/{user.id}"), "it spreads")
    moment = between()
    with_file(user, busy, shared)

    def left():
        paths = [f"rooms/{idle}", f"rooms/{busy}", *(f"media/{uri[6:]}" for uri in (own, shared, avatar))]
        return [admin(site, path).status == 200 for path in paths]

    tally = run_at(job, moment + DAY, retention_dry_run=True)
    assert (tally["due"] > 0, tally["purged"], all(left())) == (True, 0, True)
    job.flags["retention_dry_run"] = None
    due = [room["room_id"] for room in retention(job, "preview")["rooms"]]
    assert (idle in due, busy in due) == (True, False)
    assert run_at(job, moment + DAY)["purged"] == len(due)
    assert left() == [False, True, False, True, True]


def test_a_room_with_only_state_goes_sooner_if_that_is_asked_for(site, job):
    begin(job)
    retention(job, "set", inactive_days=183)
    user = site.user("doctor")
    empty, used = user.create_room(), user.create_room()
    user.send(used, "A note")
    run_at(job, between() + 15 * DAY, retention_state_only_after="14d")
    assert [admin(site, f"rooms/{room}").status for room in (empty, used)] == [404, 200]


def test_an_upgrade_deletes_nothing(site, job):
    user = site.user("doctor")
    room = user.create_room()
    with closing(sqlite3.connect(job.flags["data_dir"] / "tim-proxy.db")) as database:
        database.executescript(f"{FORMAT_1.read_text()} PRAGMA user_version = 1;")
    for days in (0, 200):
        earlier, job.environment = len(job.records()), clock_at(time.time() + days * DAY)
        job.restart()
        assert any(it["level"] == "WARN" and "retention" in json.dumps(it) for it in job.records()[earlier:])
        assert (retention(job, "show")["enabled"], retention(job, "preview")["rooms"]) == (False, [])
    # Switched on, it counts from now, however long the room has been idle.
    assert retention(job, "set", "on")["enabled"]
    assert retention(job, "preview")["rooms"] == []
    assert admin(site, f"rooms/{room}").status == 200
