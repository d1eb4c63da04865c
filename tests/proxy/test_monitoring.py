"""Status, metrics and logs."""

import re
import subprocess
import threading

from harness import web
from harness.fake_homeserver import login
from harness.process import command, eventually, run
from harness.recorder import Recorder, Reply
from harness.rig import CLIENT, CONTACTS, OWN, PEER, THIRD, UPLOAD, contact


def test_status_describes_the_list_and_is_not_public(proxy):
    status = proxy.admin("/status").json
    assert status["server_name"] == OWN
    assert status["federation_list"].pop("age_seconds") < 60
    assert status["federation_list"] == {
        "version": proxy.metric("federation_list_version"),
        "domains": 5,
        "usable": True,
    }
    assert [proxy.request("GET", path).status for path in ("/status", "/metrics")] == [404, 404]


def test_requests_are_counted_by_kind_and_status(rig, proxy):
    proxy.request("GET", f"{CLIENT}/sync")
    proxy.request("POST", UPLOAD, b"x")
    proxy.request("GET", "/unknown")
    rig.query_from(PEER)
    rig.query_to(THIRD, f"{THIRD}:8448")
    for kind, status in {"sync": 2, "media": 2, "client": 4, "federation": 2, "outbound": 5}.items():
        assert proxy.metric(f'requests_total{{traffic="{kind}",status="{status}xx"}}') == 1
        assert proxy.metric(f'request_duration_seconds_count{{traffic="{kind}"}}') == 1


def test_logs_and_metrics_name_nobody(rig, homeserver):
    proxy = rig.proxy.start(profile="pro", forwarded_for_from="127.0.0.1/32", report_only="one-invitee")
    headers = login("private-user") | {"X-Forwarded-For": "192.0.2.77"}
    room, guest = f"{CLIENT}/rooms/!private-room:{OWN}", f"@private-guest:{PEER}"

    def traffic():
        return {
            proxy.request("GET", f"{room}/messages?access_token=private-token", headers=headers).status,
            proxy.request("GET", "/private-path?private-query", headers=headers).status,
            proxy.request("POST", f"{room}/invite", {"user_id": "@a:private-domain.test"}, headers).status,
            proxy.request("POST", f"{room}/invite", b'{"private-key":1,"private-key":2}', headers).status,
            proxy.request("POST", f"{CLIENT}/createRoom", {"invite": [guest, f"@private:{OWN}"]}, headers).status,
            proxy.request("PUT", f"{room}/state/m.room.join_rules/", {"join_rule": "public"}, headers).status,
            proxy.request("GET", f"{CLIENT}/profile/{guest}?access_token=private-token", headers=headers).status,
            proxy.request("POST", CONTACTS, contact(guest, "private-name"), headers).status,
            rig.invite(guest, f"@private-user:{OWN}").status,
            rig.query_from("private-origin.test").status,
            rig.query_to(THIRD, f"{THIRD}:8448").status,
        }

    # Failures come first, as repeated warnings are held back.
    homeserver.answer = lambda request: Reply(500, {"error": f"cannot serve {request.target}"})
    assert 502 in traffic()
    homeserver.answer = homeserver.route
    assert {200, 400, 403, 404} <= traffic()
    homeserver.stop()
    traffic()
    told = proxy.log_file.read_text() + proxy.admin("/metrics").body.decode() + proxy.admin("/status").body.decode()
    assert "refused a request" in told
    secret = (rig.sandbox.data / "client-secret").read_text()
    assert re.findall(rf".*(?:private-(?!network)\w+|192\.0\.2\.77|{THIRD}|token-admin|{secret}).*", told) == []


def test_readiness_waits_for_the_first_attempt_whatever_its_result(rig):
    may_answer = threading.Event()
    source = rig.own(Recorder(lambda _: Reply(503) if may_answer.wait(30) else None))
    flags = rig.proxy.flags | {"vzd_url": source.url, "vzd_token_url": source.url}
    with subprocess.Popen(command("serve", **flags), stderr=subprocess.PIPE, text=True) as process:
        try:
            # This also shows that the default log is plain text.
            line = next(line for line in process.stderr if "admin-listen" in line)
            address = re.fullmatch(r"[^{\x1b]* address=(127\.0\.0\.1:(\d+))\n", line)
            assert web.exchange(web.connect(int(address[2])), "GET", "/healthz").status == 200
            waiting = run("ready", admin_listen=address[1])
            assert (waiting.returncode, "not ready" in waiting.stderr) == (1, True)
            may_answer.set()
            eventually(lambda: run("ready", admin_listen=address[1]).returncode == 0, "it is ready")
        finally:
            process.kill()
