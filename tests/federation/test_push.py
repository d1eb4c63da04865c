"""`push-private`, with Synapse's own pusher."""

import secrets

import pytest

from harness.process import eventually
from harness.recorder import Recorder, Reply

NOTIFY = "/_matrix/push/v1/notify"


@pytest.fixture(scope="module")
def gateway(klinik, elsewhere):
    with Recorder(identity=elsewhere.identity("push.example")) as gateway:
        routes = [f"{host}:443=127.0.0.1:{gateway.port}" for host in ["push.example", "other.push.example"]]
        with klinik.proxy_with(
            push_gateway="https://push.example",
            push_max_delay="1s",
            outbound_ca=[klinik.proxy.flags["outbound_ca"], elsewhere.web_ca],
            connect_to=klinik.proxy.flags["connect_to"] + routes,
        ):
            yield gateway


def notify(site, host="push.example"):
    """A message to a user with a pusher. Returns that user, the room and the event."""
    sender, reader = site.user("sender"), site.user("reader")
    room = sender.room_with(reader, name="Oncology")
    names = {"app_id": "test.app", "app_display_name": "App", "device_display_name": "Phone", "lang": "de"}
    pusher = {"kind": "http", "pushkey": secrets.token_hex(8), "data": {"url": f"https://{host}{NOTIFY}"}}
    reader.call("POST", "pushers/set", names | pusher)
    return reader, room, sender.send(room, "The biopsy is back")


def pushers(user):
    return user.call("GET", "pushers")["pushers"]


def test_the_gateway_learns_ids_and_counts_only(gateway, klinik):
    gateway.answer = lambda _: Reply(200, {"rejected": []})
    reader, room, event = notify(klinik)
    [request] = eventually(lambda: [r for r in gateway.requests if event.encode() in r.body], "the push arrives")
    notification = request.json["notification"]
    assert set(notification) == {"event_id", "room_id", "prio", "counts", "devices"}
    assert (request.target, notification["room_id"], notification["counts"]) == (NOTIFY, room, {"unread": 1})
    assert [device["pushkey"] for device in notification["devices"]] == [pushers(reader)[0]["pushkey"]]
    assert [word for word in [b"biopsy", b"Oncology", b"sender", b"reader"] if word in request.body] == []


def test_a_key_that_the_gateway_rejects_loses_its_pusher(gateway, klinik):
    def reject(request):
        return Reply(200, {"rejected": [device["pushkey"] for device in request.json["notification"]["devices"]]})

    gateway.answer = reject
    reader, _, event = notify(klinik)
    eventually(lambda: pushers(reader) == [], "Synapse deletes the pusher")
    assert any(event.encode() in request.body for request in gateway.requests)


def test_a_gateway_of_the_users_own_choice_gets_nothing(gateway, klinik):
    series = 'refusals_total{rule="destination-listed"}'
    before = klinik.proxy.metric(series)
    reader, _, event = notify(klinik, "other.push.example")
    eventually(lambda: klinik.proxy.metric(series) > before, "the proxy refuses the push")
    assert not any(event.encode() in request.body for request in gateway.requests)
    # Or Synapse would go on trying during other tests.
    reader.call("POST", "pushers/set", pushers(reader)[0] | {"kind": None})
