"""`tim-proxy domain`."""

import json

import pytest

from harness.process import run
from harness.rig import PEER

NEW = "neue-kasse.test"


@pytest.fixture
def domain(rig):
    return lambda *words, **flags: run("domain", *words, **rig.sandbox.directory_flags() | flags)


def test_a_domain_is_added_listed_and_removed(domain):
    added = domain("add", "Neue-Kasse.test", telematik_id="8-1", insurance=True, ik=["108 018 007", "101575519"])
    assert (added.returncode, added.stdout) == (0, f"added {NEW}\n")
    [entry] = [entry for entry in json.loads(domain("list", json=True).stdout) if entry["domain"] == NEW]
    assert (entry["telematikID"], entry["isInsurance"], entry["ik"]) == ("8-1", True, ["101575519", "108018007"])
    assert NEW in domain("list").stdout
    assert json.loads(domain("remove", NEW, json=True).stdout) == {"removed": NEW}
    assert NEW not in domain("list").stdout


def test_check_exits_1_and_names_inactive_domains(rig, domain):
    assert domain("check").returncode == 0
    rig.sandbox.stage(f"inactive/sandbox-{PEER}", True)
    result = domain("check", json=True)
    assert (result.returncode, [entry["domain"] for entry in json.loads(result.stdout)]) == (1, [PEER])


def test_errors_come_in_plain_words(rig, domain):
    rig.sandbox.stage("inactive/1-closed", True)
    results = [
        (domain("add", PEER, telematik_id="1-1"), 1, "in the federation already"),
        (domain("add", NEW, telematik_id="1-closed"), 1, "is not active"),
        (domain("remove", NEW), 1, "no such domain"),
        (domain("list", vzd_client_secret_file=rig.file("secret", "wrong")), 1, "secret"),
        (domain("add", NEW, telematik_id="8-1", insurance=True, ik="12345"), 2, "nine digits"),
        (domain("add", NEW, telematik_id="8-1", ik="101575519"), 2, "--insurance"),
    ]
    rig.sandbox.stage("outage", True)
    for result, code, words in [*results, (domain("check"), 1, "503")]:
        assert (result.returncode, result.stdout) == (code, "")
        assert words in result.stderr
