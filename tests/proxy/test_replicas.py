"""Replicas on one PostgreSQL database, reached over TLS."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.fake_peer import invite_event
from harness.postgres import Postgres
from harness.process import eventually, run
from harness.recorder import Reply
from harness.rig import CLIENT, DOCTOR, NURSE, OWN, PEER, SEND, UNLISTED, Rig, contact


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The server, and the authority of its certificate."""
    with Rig(tmp_path_factory.mktemp("cluster")) as rig, Postgres(rig.sandbox.identity(OWN)) as postgres:
        yield postgres, rig.sandbox.web_ca


@pytest.fixture
def postgres(cluster):
    return cluster[0]


@pytest.fixture
def name(postgres):
    return postgres.new_database()


@pytest.fixture
def database(rig, cluster, postgres, name):
    """The flags that lead to a new database."""
    return {"database": postgres.url(name), "outbound_ca": [rig.sandbox.web_ca, cluster[1]]}


@pytest.fixture
def pair(rig, database):
    return [rig.replica(name, **database).start() for name in ("first", "second")]


def test_replicas_that_start_together_migrate_once(rig, database, postgres, name):
    replicas = [rig.replica(f"replica-{number}", **database) for number in range(4)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda replica: replica.start(), replicas))
    assert [replica.metric("database_errors_total") for replica in replicas] == [0] * 4
    assert postgres.sql("SELECT count(*) FROM schema_version", name) == "1\n"


def test_they_share_releases_and_admitted_invites(rig, pair):
    first, second = pair
    rig.contacts("POST", contact(), via=first)
    assert rig.invite(via=second).status == 200
    assert rig.contacts("DELETE", mxid=NURSE, via=second).status == 204
    for depth, status in [(1, 200), (2, 403)]:
        assert rig.signed("PUT", SEND, {"pdus": [invite_event(NURSE, DOCTOR, depth)]}, first).status == status


def test_they_share_delegations(rig, pair, peer):
    peer.answer = lambda _: Reply(body={"m.server": f"matrix.{PEER}:443"})
    assert [rig.query_to(PEER, f"matrix.{PEER}:443", via=replica).status for replica in pair] == [200, 200]
    assert len(peer.received("/.well-known/")) == 1


def test_they_share_the_list(rig, database):
    first = rig.replica("first", **database).start()
    cut_off = rig.replica("cut-off", **database, vzd_client_id="unknown").start()
    assert rig.query_from(PEER, via=cut_off).status == 200
    rig.add_domain(UNLISTED)
    assert rig.query_from(UNLISTED, via=first).status == 200
    eventually(lambda: cut_off.metric("federation_list_domains") == 6, "the other has the new list")


def test_they_reconnect_after_a_crash(rig, database, postgres):
    proxy = rig.proxy.start(**database)
    rig.contacts("POST", contact())
    postgres.crash()
    try:
        assert (rig.contacts("GET").status, rig.invite().status) == (503, 503)
        assert (proxy.request("GET", f"{CLIENT}/sync").status, rig.query_from(PEER).status) == (200, 200)
    finally:
        postgres.start()
    eventually(lambda: rig.contacts("GET").json == {"contacts": [contact()]}, "it has reconnected")


def test_a_known_delegation_outlasts_the_database(rig, database, postgres, peer):
    proxy = rig.proxy.start(**database)
    peer.answer = lambda _: Reply(body={"m.server": f"matrix.{PEER}:443"})

    def has_missed_the_database():
        assert rig.query_to(PEER, f"matrix.{PEER}:443").status == 200
        return proxy.metric("database_errors_total") > 0

    assert not has_missed_the_database()
    postgres.crash()
    try:
        eventually(has_missed_the_database, "the delegation is read again")
    finally:
        postgres.start()


def test_the_databases_certificate_is_verified(rig, database):
    result = run("serve", **rig.proxy.flags, database=database["database"])
    assert result.returncode == 1
    assert "certificate" in result.stderr


def test_a_newer_database_is_refused_untouched(rig, database, postgres, name):
    postgres.sql("CREATE TABLE schema_version (version BIGINT); INSERT INTO schema_version VALUES (999)", name)
    result = run("serve", **rig.proxy.flags | database)
    assert (result.returncode, "newer tim-proxy" in result.stderr) == (1, True)
    assert postgres.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'", name) == "schema_version\n"


def test_state_moves_from_sqlite_to_postgres_and_back(rig, proxy, database):
    second = f"@second:{PEER}"
    rig.contacts("POST", contact())
    assert rig.invite().status == 200
    rig.contacts("DELETE", mxid=NURSE)
    rig.contacts("POST", contact(second))
    rig.sandbox.stage("outage", True)

    source = {"data_dir": proxy.flags["data_dir"]}
    for step, target in enumerate([database, {"data_dir": rig.folder / "restored"}]):
        backup = rig.folder / f"backup-{step}"
        assert run("database", "backup", backup, **source).returncode == 0
        assert backup.stat().st_mode & 0o077 == 0
        assert run("database", "restore", backup, **target).returncode == 0
        moved = rig.replica(f"moved-{step}", **target).start()
        assert rig.contacts("GET", via=moved).json == {"contacts": [contact(second)]}
        # The echo needs the list, the admitted invite and the key of its digest.
        assert rig.signed("PUT", SEND, {"pdus": [invite_event(NURSE, DOCTOR)]}, moved).status == 200
        assert run("database", "backup", backup, **target).returncode == 1
        assert run("database", "restore", backup, **target).returncode == 1
        source = target
