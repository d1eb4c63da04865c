"""Flags, variables and the TOML file."""

import codecs
import json
import os
import subprocess
from pathlib import Path

import pytest

from harness.process import run
from harness.rig import CLIENT, OWN, PEER

SAVED_AS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "UTF-16LE": lambda text: codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"),
    "UTF-16BE": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
}


def test_flag_beats_variable_beats_file(tmp_path):
    def disabled(**arguments):
        rules = json.loads(run("rules", json=True, config=file, **arguments).stdout)
        return [rule["id"] for rule in rules if rule["mode"] != "enforced"]

    (file := tmp_path / "proxy.toml").write_text('disable-rule = ["size"]\n')
    variable = {"TIM_PROXY_DISABLE_RULE": "known-path, unambiguous"}
    assert disabled() == ["size"]
    assert disabled(env={"TIM_PROXY_DISABLE_RULE": ""}) == ["size"]
    assert disabled(env=variable) == ["known-path", "unambiguous"]
    assert disabled(env=variable, disable_rule="one-invitee") == ["one-invitee"]


def test_the_file_can_be_named_by_a_variable(tmp_path):
    (file := tmp_path / "proxy.toml").write_text('profile = "epa"\n')
    result = run("rules", env={"TIM_PROXY_CONFIG": str(file)})
    assert (result.stderr, "no-user-search" in result.stdout) == ("", True)


def test_the_file_may_be_saved_as_windows_1252(tmp_path):
    (file := tmp_path / "proxy.toml").write_bytes('# Für Ärzte\r\nprofile = "epa"\r\n'.encode("cp1252"))
    assert "no-user-search" in run("rules", config=file).stdout


def test_a_mistake_in_the_file_exits_2_and_is_named(rig):
    for content, words in [
        ('home-server = "x"', ["home-server", "the nearest is homeserver"]),
        ('list-refresh = "soon"', ["list-refresh", "soon", "proxy.toml"]),
        ('profile = ["pro", "epa"]', ["profile", "one value"]),
        ('[tls]\ncert = "x"', ["[tls]"]),
        ("\nprofile = pro", ["proxy.toml", "line 2"]),
        (b"\x7fELF\x02\x01\xff", ["proxy.toml", "UTF-8"]),
    ]:
        result = run("serve", config=rig.file("proxy.toml", content), **rig.proxy.flags)
        assert result.returncode == 2, content
        assert [word for word in words if word not in result.stderr] == [], result.stderr


def test_a_bad_value_exits_2_and_names_its_flag(rig):
    missing, text = rig.folder / "missing", rig.file("text", "two\nlines")
    for name, value in [
        ("server_name", "https://praxis.test"),
        ("homeserver", "ftp://127.0.0.1"),
        ("listen", "127.0.0.1:99999"),
        ("list_refresh", "0s"),
        ("list_max_age", "72"),
        ("max_upload_size", "much"),
        ("workers", 0),
        ("profile", "basic"),
        ("report_only", "sise"),
        ("connect_to", PEER),
        ("proxy_protocol_from", "192.0.2.0/33"),
        ("federation_list", text),
        ("tls_cert", missing),
        ("tls_key", text),
        ("ti_root", text),
        ("outbound_ca", missing),
        ("vzd_client_secret_file", text),
        ("vzd_client_id", None),
        ("database", f"mysql://127.0.0.1:{rig.homeserver.port}/x"),
    ]:
        result = run("serve", **rig.proxy.flags | {name: value})
        assert result.returncode == 2, name
        assert name.replace("_", "-") in result.stderr


def test_a_bad_variable_is_named(rig):
    result = run("serve", env={"TIM_PROXY_DRAIN_TIMEOUT": "soon"}, **rig.proxy.flags)
    assert (result.returncode, "TIM_PROXY_DRAIN_TIMEOUT" in result.stderr) == (2, True)


def test_pro_needs_the_admin_token(rig):
    result = run("serve", **rig.proxy.flags | {"profile": "pro", "homeserver_admin_token_file": None})
    assert (result.returncode, "homeserver-admin-token-file" in result.stderr) == (2, True)


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_files_work_as_people_save_them_and_paths_count_from_the_file(rig, homeserver, save):
    names = ["tls_cert", "tls_key", "ti_root", "ti_intermediate", "vzd_client_secret_file"]
    lines = ["# Für die Praxis", 'server-name = "Praxis.Test"', f'homeserver = "{homeserver.url}/"']
    for name in names:
        comment = "" if "secret" in name else "Bag Attributes: für die Praxis\n"
        rig.file(name, save(comment + Path(rig.proxy.flags[name]).read_text() + "\n"))
        lines.append(f'{name} = "{name}"')
    file = os.path.relpath(rig.file("proxy.toml", save("\n".join(lines))))
    proxy = rig.proxy.start(config=file, **dict.fromkeys([*names, "server_name", "homeserver"]))
    assert proxy.admin("/status").json["server_name"] == OWN
    assert (rig.query_from(PEER).status, proxy.request("GET", f"{CLIENT}/sync").status) == (200, 200)
    assert homeserver.requests[-1].target == f"{CLIENT}/sync"


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_completions_know_the_flags(shell):
    result = run("completions", shell)
    assert (result.returncode, "forward-listen" in result.stdout) == (0, True)


def test_bash_completes_a_flag():
    ask = 'COMP_WORDS=(tim-proxy serve --forward-l) COMP_CWORD=2; "$(complete -p tim-proxy | grep -o "_tim[^ ]*")"'
    script = f'{run("completions", "bash").stdout}\n{ask} tim-proxy --forward-l serve; echo "${{COMPREPLY[@]}}"'
    assert subprocess.run(["bash"], input=script, capture_output=True, text=True).stdout == "--forward-listen\n"
