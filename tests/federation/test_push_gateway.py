"""From Synapse through the proxy and our gateway to a stand-in for each provider."""

import json

import http_ece
import pytest

from harness.certificates import self_signed
from harness.process import eventually
from harness.push import ANDROID, IOS, WEB, Device, Gateway
from harness.recorder import Reply
from harness.sandbox import PORTAL_HOST

URL = f"https://{PORTAL_HOST}"
DROPPED = 'notifications_dropped_total{reason="active"}'


@pytest.fixture(scope="module")
def gateway(federation, klinik, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gateway")
    certificate, key = self_signed(folder, "proxy.test", "basicConstraints=CA:FALSE")
    with Gateway(folder, federation.sandbox, client_ca=certificate) as gateway:
        routes = [*klinik.proxy.flags["connect_to"], f"{PORTAL_HOST}:443=127.0.0.1:{gateway.start().port}"]
        flags = {"push_client_cert": certificate, "push_client_key": key, "push_max_delay": "0s"}
        with klinik.proxy_with(push_gateway=URL, connect_to=routes, **flags):
            yield gateway


@pytest.fixture
def chat(klinik):
    sender, reader = klinik.user("sender"), klinik.user("reader")
    return sender, reader, sender.room_with(reader)


def wake(gateway, chat, device):
    """Returns what the provider saw, and the event."""
    sender, reader, room = chat
    reader.call("POST", "pushers/set", device.pusher(URL))
    event = sender.send(room, "The biopsy is back")
    return eventually(lambda: device.wake_ups(gateway), "the provider is called")[0], event


def test_google_learns_the_token_and_the_priority_alone(gateway, chat):
    request, _ = wake(gateway, chat, device := Device.new(ANDROID, gateway))
    message = {"token": device.token, "android": {"priority": "HIGH"}, "data": {"prio": "high"}}
    assert request.json == {"message": message}


def test_apple_gets_a_fixed_alert_over_h2(gateway, chat):
    request, _ = wake(gateway, chat, Device.new(IOS, gateway))
    assert request.json == {"aps": {"alert": {"body": "Neue Nachricht"}, "sound": "default", "mutable-content": 1}}
    assert (request.headers["apns-push-type"], request.headers["apns-priority"]) == ("alert", "10")


def test_only_the_browser_can_read_a_web_push(gateway, chat):
    request, event = wake(gateway, chat, device := Device.new(WEB, gateway))
    content = json.loads(http_ece.decrypt(request.body, private_key=device.key, auth_secret=device.secret))
    assert (content, event.encode() in request.body) == ({"event_id": event, "room_id": chat[2], "unread": 1}, False)


def test_a_dead_token_loses_its_pusher(gateway, chat):
    device = Device.new(IOS, gateway)
    gateway.verdicts[device.token] = [Reply(410, {"reason": "Unregistered"})]
    wake(gateway, chat, device)
    eventually(lambda: chat[1].call("GET", "pushers")["pushers"] == [], "Synapse deletes the pusher")


def test_a_device_that_syncs_gets_no_push_while_the_users_other_device_does(gateway, klinik, chat):
    (sender, desk, room), devices = chat, [Device.new(ANDROID, gateway) for _ in range(2)]
    phone = desk.log_in(klinik.proxy, desk.id, desk.password)
    with klinik.proxy_with(push_max_delay="3s") as proxy:
        for session, device in zip((desk, phone), devices, strict=True):
            session.call("POST", "pushers/set", device.pusher(URL))
        # The delay is random, and a short one may end before the next sync begins.
        for sent in range(1, 11):
            sender.send(room, "Are you there?")

            def all_are_settled(sent=sent):
                desk.call("GET", "sync?timeout=0")
                return sum(len(device.wake_ups(gateway)) for device in devices) + proxy.metric(DROPPED) == 2 * sent

            eventually(all_are_settled, "both notifications have left or stayed")
            if proxy.metric(DROPPED):
                break
        assert [len(device.wake_ups(gateway)) for device in devices] == [sent - 1, sent]
