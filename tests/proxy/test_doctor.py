"""`tim-proxy doctor`."""

import re

import pytest

from harness.certificates import issue
from harness.process import reserve_port, run
from harness.recorder import Reply
from harness.rig import OWN, THIRD


@pytest.fixture
def doctor(rig, proxy):
    """Examines the running proxy's settings, with some replaced."""
    proxy.resolve(OWN, proxy.port)
    return lambda **flags: run("doctor", **proxy.flags | {"profile": "pro", "allowed_client_id": "App"} | flags)


def certificate(rig, host, days_left):
    pair = issue(rig.sandbox, host, days_left)
    return {"tls_cert": rig.file("tls.crt", pair[0]), "tls_key": rig.file("tls.key", pair[1])}


def dead_port(rig):
    return rig.own(reserve_port()).getsockname()[1]


def answering(rig, part, reply):
    rig.homeserver.answer = lambda request: reply if part in request.path else rig.homeserver.route(request)
    return {}


# The check that fails, words of its finding, words of its remedy, and how to break it.
FAULTS = [
    ("homeserver", "connect", "--homeserver", lambda rig: {"homeserver": f"http://127.0.0.1:{dead_port(rig)}"}),
    ("homeserver", THIRD, "--server-name", lambda rig: answering(rig, "/key/", Reply(body={"server_name": THIRD}))),
    ("admin API", "token", "server admin", lambda rig: {"homeserver_admin_token_file": rig.file("wrong", "wrong")}),
    ("admin API", "Dendrite", "--profile classic", lambda rig: answering(rig, "/_synapse/", Reply(404))),
    ("TLS certificate", "expired", "--tls-cert", lambda rig: certificate(rig, rig.proxy.host, -1)),
    ("TLS certificate", "not valid for", "--tls-cert", lambda rig: certificate(rig, THIRD, 90)),
    ("TLS certificate", "does not belong", "--tls-key", lambda rig: {"tls_key": rig.sandbox.identity(THIRD)[1]}),
    ("forward CA", "cannot read", "CA", lambda rig: dict.fromkeys(["forward_ca_cert", "forward_ca_key"], "/missing")),
    ("trust store", "not a root", "--ti-root", lambda rig: {"ti_root": rig.proxy.flags["ti_intermediate"]}),
    ("federation list", "refused", "--ti-root", lambda rig: {"ti_root": rig.sandbox.web_ca}),
    ("federation list", "secret", "credentials", lambda rig: {"vzd_client_id": "unknown"}),
    ("database", "cannot", "--data-dir", lambda rig: {"data_dir": rig.file("a-file", "") / "data"}),
    ("database", "connect", "--database", lambda rig: {"database": f"postgres://user@127.0.0.1:{dead_port(rig)}/db"}),
    ("discovery", "delegates to", "/.well-known/matrix/server", lambda rig: {"public_url": f"https://www.{OWN}"}),
]


def test_a_good_setup_exits_0(doctor):
    result = doctor()
    assert result.returncode == 0
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["ok"] * 10


@pytest.mark.parametrize("check, finding, remedy, fault", FAULTS, ids=[f"{row[0]}: {row[1]}" for row in FAULTS])
def test_each_failure_comes_with_its_remedy(rig, doctor, check, finding, remedy, fault):
    result = doctor(**fault(rig))
    assert result.returncode == 1
    assert re.search(rf"^FAIL +{check}: .*{finding}.*\n +Remedy: .*{remedy}", result.stdout, re.M), result.stdout


def test_what_will_hurt_later_only_warns_and_nothing_is_created(rig, doctor):
    run("domain", "remove", OWN, **rig.sandbox.directory_flags()).check_returncode()
    result = doctor(**certificate(rig, rig.proxy.host, 5), data_dir=rig.folder / "new", report_only="size")
    assert result.returncode == 0
    assert re.findall(r"^warn +(.*?):", result.stdout, re.M) == ["TLS certificate", "federation list", "rules"]
    assert not (rig.folder / "new").exists()


def test_a_profile_that_the_list_contradicts_fails(doctor):
    result = doctor(profile="epa")
    assert re.search(r"^FAIL .*insurer", result.stdout, re.M), result.stdout


def test_it_warns_of_plain_http_and_an_open_way_out(rig, doctor):
    flags = {"forward_listen": "0.0.0.0:3128", "push_gateway": "http://push.test"}
    flags["connect_to"] = [*rig.proxy.flags["connect_to"], f"push.test:80=127.0.0.1:{rig.homeserver.port}"]
    assert len(re.findall(r"^warn +network: .*A_22809", doctor(**flags).stdout, re.M)) == 2


def test_it_names_the_sweep_where_synapse_has_no_admin_login(rig, doctor):
    answering(rig, "/login", Reply(404, {"errcode": "M_UNRECOGNIZED"}))
    assert re.search(r"^FAIL +sweep: .*matrix_authentication_service", doctor(profile="epa").stdout, re.M)
