"""`tim-proxy synapse-config`, read by Synapse's own YAML parser."""

import pytest
import yaml

from harness.process import run
from harness.synapse import EXAMPLES

OWN_FILE = """\
password_config: {pepper: "0123", policy: {minimum_length: 20}}
experimental_features: {msc3266_enabled: yes}
listeners:
  - {type: metrics, port: 9000, bind_addresses: [127.0.0.1]}
"""


@pytest.fixture
def printed(rig):
    def print_with(**flags):
        result = run("synapse-config", **rig.proxy.flags | {"forward_listen": "127.0.0.1:3128"} | flags)
        assert result.returncode == 0, result.stderr
        return yaml.safe_load(result.stdout)

    return print_with


def test_the_base_file_says_the_same(printed):
    needed = printed(homeserver="http://127.0.0.1:8008", data_dir="/var/lib/tim-proxy")
    needed["listeners"][0].pop("tls")
    base = yaml.safe_load((EXAMPLES / "base.yaml").read_text())
    assert base == {key: needed[key] for key in base}


def test_it_changes_nothing_and_leaves_the_password_settings_alone(rig, printed):
    assert "password_config" not in printed()
    assert not rig.proxy.flags["data_dir"].exists()


def test_merging_keeps_the_operators_own_entries(rig, printed):
    merged = printed(merge=rig.file("homeserver.yaml", OWN_FILE))
    assert (merged["password_config"]["pepper"], merged["password_config"]["policy"]["minimum_length"]) == ("0123", 20)
    assert merged["experimental_features"] == {"msc3266_enabled": True, "msc3814_enabled": True}
    assert {listener["port"] for listener in merged["listeners"]} == {9000, rig.homeserver.port}


def test_it_follows_the_proxys_flags(printed):
    needed = printed(homeserver="unix:/run/main.sock", max_upload_size="5MiB", media_retention_days=30, profile="epa")
    assert (needed["listeners"][0]["path"], needed["max_upload_size"]) == ("/run/main.sock", 5 << 20)
    assert needed["media_retention"]["local_media_lifetime"] == "30d"
    assert (needed["enable_registration"], needed["app_service_config_files"]) == (False, [])
    assert "room_list_publication_rules" not in needed


def test_a_broken_file_is_named_with_its_line(rig):
    result = run("synapse-config", **rig.proxy.flags, merge=rig.file("homeserver.yaml", "a: 1\nb: [secret\nc: 2"))
    assert (result.returncode, result.stdout) == (2, "")
    assert "homeserver.yaml" in result.stderr and "line" in result.stderr and "secret" not in result.stderr
