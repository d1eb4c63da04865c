"""Operating data from the running programs. A test waits for a real minute to end."""

import json
import signal
import time
from xml.etree import ElementTree

from harness import web
from harness.fake_homeserver import login
from harness.fake_peer import x_matrix
from harness.process import eventually, run
from harness.provider import OrgAdmin, Provider
from harness.recorder import Recorder
from harness.rig import CLIENT, DOCTOR, NURSE, OWN, PEER, SEND, contact

ROOM = f"{CLIENT}/rooms/!secret:{OWN}"
AGENT = 'App";1,1.0'


def test_one_file_has_the_steps_of_the_portal_and_of_proxies_that_stop_or_crash(rig):
    receiver = rig.own(Recorder())
    flags = {"ops_data_url": receiver.url, "ci_id": "CI-1", "ops_data_interval": "1m", "self_disclosure_interval": "1m"}
    provider = rig.own(Provider(rig.folder / "provider", rig.sandbox, provision_command="/bin/true", **flags)).start()
    source = rig.list_from_registration(f"https://localhost:{provider.port}")
    source["registration_token_file"] = provider.flags["registration_token_file"]
    stopping, crashing = (
        rig.replica(name, **source, telematik_id="1-own").start() for name in ("stopping", "crashing")
    )

    OrgAdmin(provider, "secret-name").enrol("1-new").submit("/services", "order", domain="new.test", profile="classic")
    provider.approve("new.test")
    for method, target, body in [
        ("GET", f"{CLIENT}/login", None),
        ("POST", f"{CLIENT}/login", {}),
        ("POST", f"{CLIENT}/user/{DOCTOR}/openid/request_token", {}),
        ("POST", f"{CLIENT}/user_directory/search", {}),
        ("POST", f"{ROOM}/invite", {"user_id": DOCTOR}),
        ("POST", f"{ROOM}/invite", {"user_id": NURSE}),
        ("PUT", f"{ROOM}/send/m.room.encrypted/1", {}),
        ("GET", f"{CLIENT}/sync", None),
    ]:
        stopping.request(method, target, body, login("secret") | {"X-TIM-User-Agent": AGENT})
    assert stopping.stop(signal.SIGTERM) == 0
    rig.contacts("POST", contact(), via=crashing)
    rig.invite(via=crashing)
    rig.signed("PUT", SEND, {"pdus": []}, crashing)
    web.exchange(crashing.tunnel(f"{PEER}:8448"), "PUT", SEND, {"pdus": []}, x_matrix(OWN, PEER))
    eventually(lambda: crashing.metric("ops_data_recorded_lines_total") == 4, "they are on disk")
    crashing.restart()
    last = time.time() * 1000

    def files(suffix):
        return {it.headers["filename"]: it.body for it in receiver.requests if it.headers["filename"].endswith(suffix)}

    eventually(lambda: any(int(name.split("_")[2]) > last for name in files("perf.log")), "the last file is in", 150)
    text = b"".join(content for content in files("perf.log").values() if content != b"leer").decode()
    lines = [line.split(";") for line in text.splitlines()]
    steps = (
        "10057_01 10057_02 10057_03 10060_01 10060_02 10060_03 10061_01 10061_02 10061_03 10062_01 10062_02 10063_01"
    )
    steps += " 10103_01 10103_02 10103_03 10104_01 10104_02"
    assert sorted(line[2].removeprefix("TIM.UC_") for line in lines) == steps.split()
    assert {json.loads(line[4])["UA-cid"] for line in lines} == {None, 'App";1'}
    assert [word for word in ("secret", "doctor", "nurse") if word in text] == []
    disclosure = eventually(lambda: list(files("inf.xml").values()), "the self-disclosure is in")[0]
    assert ElementTree.fromstring(disclosure).findtext(".//{*}ProductType") == "PDT64"

    name, content = max(files("perf.log").items())
    assert name in [file["name"] for file in json.loads(provider.command("ops-data", "list", json=True).stdout)]
    assert run("ops-data", "show", name, **provider.flags).stdout.splitlines() == content.decode().splitlines()
    provider.command("ops-data", "resend", name).check_returncode()
    eventually(
        lambda: [it.body for it in receiver.requests if it.headers["filename"] == name] == [content] * 2, "again"
    )
