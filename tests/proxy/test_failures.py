"""A dead homeserver, a full disk, and a database that is not ours to use."""

import contextlib
import resource
import signal
import sqlite3

import pytest

from harness.fake_homeserver import FakeHomeserver
from harness.process import reserve_port, run
from harness.rig import CLIENT, OWN, PEER, contact


def test_a_dead_homeserver_gives_a_matrix_502_until_it_is_back(rig, send):
    port = rig.own(reserve_port()).getsockname()[1]
    proxy = rig.proxy.start(homeserver=f"http://127.0.0.1:{port}")
    response = send("GET", f"{CLIENT}/sync")
    assert (response.status, response.json["errcode"]) == (502, "M_UNKNOWN")
    assert response.headers["Access-Control-Allow-Origin"] == "*"
    assert proxy.metric('upstream_failures_total{upstream="homeserver"}') == 1
    rig.own(FakeHomeserver(OWN, rig.peer, port=port))
    assert send("GET", f"{CLIENT}/sync").status == 200


def test_a_full_disk_gives_a_clear_error_and_loses_nothing_acknowledged(rig, proxy):
    # A limit on the size of files stands in for the disk, as it needs no privileges.
    largest = max(file.stat().st_size for file in proxy.flags["data_dir"].iterdir())
    unlimited = resource.prlimit(proxy.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(proxy.pid, resource.RLIMIT_FSIZE, (largest + 100_000, unlimited[1]))
    acknowledged = set()
    for number in range(200):
        response = rig.contacts("POST", contact(mxid := f"@nurse-{number}:{PEER}", "x" * 1000))
        if response.status != 200:
            break
        acknowledged.add(mxid)
    assert acknowledged
    assert response.status == 503
    assert "disk" in response.json["errorMessage"]
    assert proxy.metric("database_errors_total") >= 1
    assert proxy.request("GET", f"{CLIENT}/sync").status == 200

    resource.prlimit(proxy.pid, resource.RLIMIT_FSIZE, unlimited)
    assert rig.contacts("POST", contact(mxid)).status == 200
    proxy.restart()
    assert {entry["mxid"] for entry in rig.contacts("GET").json["contacts"]} == acknowledged | {mxid}


@pytest.mark.parametrize("cause", ["newer tim-proxy", "not a database"])
def test_a_newer_or_foreign_database_is_refused_untouched(proxy, cause):
    proxy.stop(signal.SIGTERM)
    file = proxy.flags["data_dir"] / "tim-proxy.db"
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA user_version = 999")
    if cause == "not a database":
        file.write_text("something else\n" * 100)
    before = file.read_bytes()
    result = run("serve", **proxy.flags)
    assert result.returncode == 1
    assert cause in result.stderr
    assert file.read_bytes() == before


def test_a_port_in_use_is_named(rig, homeserver):
    result = run("serve", **rig.proxy.flags | {"forward_listen": f"127.0.0.1:{homeserver.port}"})
    assert result.returncode != 0
    assert f"--forward-listen: cannot listen on 127.0.0.1:{homeserver.port}" in result.stderr
