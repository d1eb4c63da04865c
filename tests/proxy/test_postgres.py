"""PostgreSQL as operators run it: with a standby, behind PgBouncer, and under locks."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness import web
from harness.fake_peer import x_matrix
from harness.postgres import Postgres
from harness.process import eventually, reserve_port, run
from harness.recorder import Reply
from harness.rig import DOCTOR, NURSE, OWN, PEER, SEND, contact

FORMAT_1 = (Path(__file__).parents[2] / "src/store/migrations/0001_initial.sql").read_text()


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as postgres:
        yield postgres


@contextmanager
def locked(postgres, name, table):
    with subprocess.Popen(["psql", "-X", postgres.url(name)], stdin=subprocess.PIPE, text=True, bufsize=1) as session:
        session.stdin.write(f"BEGIN; LOCK {table};\n")
        eventually(lambda: postgres.sql("SELECT 1 FROM pg_locks WHERE mode = 'AccessExclusiveLock'", name), "it locks")
        yield


def hosts(*ports, name="postgres"):
    return f"postgres://postgres@{','.join(f'127.0.0.1:{port}' for port in ports)}/{name}?target_session_attrs=primary"


def test_a_first_host_that_hangs_does_not_hide_the_second(rig, postgres):
    hanging = rig.own(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    rig.proxy.start(database=hosts(hanging, postgres.port, name=postgres.new_database()))
    assert rig.contacts("POST", contact()).status == 200


@pytest.mark.parametrize("fate", ["crashes", "turns read-only"])
def test_writes_move_on_when_the_primary(rig, postgres, fate):
    first, name = rig.own(Postgres()), postgres.new_database()
    first.sql(f"CREATE DATABASE {name}")
    # In place of replication, the second host gets its tables from a start of its own.
    rig.proxy.start(database=postgres.url(name)).restart(database=hosts(first.port, postgres.port, name=name))
    assert rig.contacts("POST", contact()).status == 200
    if fate == "crashes":
        first.crash()
    else:
        first.sql("ALTER SYSTEM SET default_transaction_read_only = on")
        first.sql("SELECT pg_reload_conf()")
    eventually(lambda: rig.contacts("POST", contact()) and postgres.sql("TABLE releases", name), "the second has it")


def test_a_write_that_timed_out_never_commits_later(rig, postgres):
    name = postgres.new_database()
    rig.proxy.start(database=postgres.url(name))
    with locked(postgres, name, "releases"):
        assert rig.contacts("POST", contact()).status == 503
        eventually(lambda: not postgres.sql("SELECT 1 FROM pg_locks WHERE NOT granted"), "nothing waits")
    assert rig.contacts("GET").json == {"contacts": []}


def test_it_works_through_pgbouncer_in_transaction_mode(rig, postgres):
    port, name = rig.own(reserve_port()).getsockname()[1], postgres.new_database()
    (settings := postgres.folder / "pgbouncer.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=postgres\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
        f"listen_port = {port}\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 2\nunix_socket_dir =\n"
    )
    bouncer = rig.own(subprocess.Popen(["pgbouncer", "-q", settings], user=postgres.user))
    rig.cleanup.callback(bouncer.kill)
    eventually(lambda: web.connect(port), "PgBouncer listens").close()
    proxy = rig.proxy.start(database=hosts(port, name=name))
    with ThreadPoolExecutor(8) as pool:
        statuses = set(pool.map(lambda n: rig.contacts("POST", contact(f"@{n}:{PEER}")).status, range(80)))
    assert (statuses, len(rig.contacts("GET").json["contacts"]), proxy.metric("database_errors_total")) == (
        {200},
        80,
        0,
    )


def test_usual_parameters_are_taken_and_an_unusual_one_names_its_replacement(rig):
    url = rig.own(Postgres(rig.sandbox.identity(OWN))).url().replace("require", "verify-full")
    rig.proxy.start(database=f"{url}&sslrootcert={rig.sandbox.web_ca}&gssencmode=disable", outbound_ca=None)
    assert rig.contacts("POST", contact()).status == 200
    result = run("serve", **rig.proxy.flags | {"database": f"{url}&passfile=/x"})
    assert (result.returncode, "--database-password-file" in result.stderr) == (2, True)


def test_a_new_delegation_is_kept_in_memory_while_the_database_is_down(rig, peer):
    own = rig.own(Postgres())
    proxy, peer.answer = rig.proxy.start(database=own.url()), lambda _: Reply(body={"m.server": f"matrix.{PEER}:443"})
    own.crash()
    assert web.exchange(proxy.tunnel(f"{PEER}:443"), "GET", "/.well-known/matrix/server").status == 200
    assert rig.query_to(PEER, f"matrix.{PEER}:443").status == 200
    assert len(peer.received("/.well-known/")) == 1


def test_a_transaction_leaves_while_the_database_hangs(rig, peer, postgres):
    name = postgres.new_database()
    proxy = rig.proxy.start(database=postgres.url(name))
    peer.answer = lambda _: Reply(body={"m.server": f"matrix.{PEER}:443"})
    with locked(postgres, name, "delegations"):
        assert web.exchange(proxy.tunnel(f"{PEER}:443"), "GET", "/.well-known/matrix/server").status == 200
        tunnel = proxy.tunnel(f"matrix.{PEER}:443")
        assert web.exchange(tunnel, "PUT", SEND, {"pdus": []}, x_matrix(OWN, PEER)).status == 200
    assert len(peer.received(SEND)) == 1


def test_format_1_opens_whole_with_retention_off_and_belongs_to_one_domain(rig, postgres):
    name = postgres.new_database()
    release = f"INSERT INTO releases VALUES ('{DOCTOR}', '{NURSE}', 'Nurse', 0, NULL)"
    postgres.sql(f"{FORMAT_1} CREATE TABLE schema_version AS SELECT 1::BIGINT AS version; {release}", name)
    proxy = rig.proxy.start(database=postgres.url(name))
    assert rig.contacts("GET").json == {"contacts": [contact()]}
    assert run("retention", "show", **proxy.flags).stdout.startswith("off")
    proxy.stop()
    other = run("serve", **proxy.flags | {"server_name": PEER})
    assert (other.returncode != 0, OWN in other.stderr) == (True, True)
