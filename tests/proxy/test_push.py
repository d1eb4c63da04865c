"""What a push gateway learns."""

import resource
import select

from harness import web
from harness.process import eventually
from harness.recorder import Recorder, Reply
from harness.rig import NURSE, PEER

NOTIFY = "/_matrix/push/v1/notify"
GATEWAY = f"push.{PEER}"
KEPT = {
    "event_id": "$event",
    "room_id": "!room:example.test",
    "prio": "high",
    "counts": {"unread": 2},
    "devices": [{"app_id": "app", "pushkey": "key", "data": {"format": "event_id_only"}}],
}
FULL = {"notification": KEPT | {"sender": NURSE, "room_name": "Ward", "content": {"body": "findings"}}}


def test_a_notification_is_reduced_and_the_rejected_list_gets_back(rig, peer):
    peer.answer = lambda _: Reply(body={"rejected": ["key"]})
    proxy = rig.proxy.start(push_gateway=f"https://{GATEWAY}", push_max_delay="100ms")
    assert web.exchange(proxy.tunnel(f"{GATEWAY}:443"), "POST", NOTIFY, FULL).json == {"rejected": ["key"]}
    assert [request.json for request in peer.requests] == [{"notification": KEPT}]


def test_what_cannot_be_reduced_does_not_leave(rig, peer):
    proxy = rig.proxy.start(push_gateway=f"https://{GATEWAY}", allow_outbound=f"www.{PEER}")
    assert web.exchange(proxy.tunnel(f"{GATEWAY}:443"), "POST", NOTIFY, b"findings").status == 400
    for no_gateway in (PEER, f"www.{PEER}"):
        assert web.exchange(proxy.tunnel(f"{no_gateway}:443"), "POST", NOTIFY, FULL).rule == "push-private"
    assert not peer.requests


def test_only_4096_notifications_wait(rig):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    gateway = rig.own(Recorder())
    # So long that no notification's turn comes during the test.
    proxy = rig.proxy.start(push_gateway=gateway.url, push_max_delay="3650d", max_connections=5000)
    streams, answered = {}, select.poll()
    for _ in range(4096 + 3):
        stream = rig.own(web.connect(proxy.ports["forward_listen"]))
        web.write_request(stream, "POST", gateway.url + NOTIFY, FULL, {"Host": f"127.0.0.1:{gateway.port}"})
        streams[stream.fileno()] = stream
        answered.register(stream, select.POLLIN)
    eventually(lambda: len(answered.poll(0)) >= 3, "the surplus is answered")
    assert [web.read_response(streams[number]).status for number, _ in answered.poll(0)] == [503] * 3
    assert not gateway.requests
