"""What the push gateway makes of its providers' answers."""

import signal
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.certificates import self_signed
from harness.process import eventually
from harness.push import ANDROID, IOS, WEB, Device, Gateway
from harness.recorder import Recorder, Reply

DEAD = {
    ANDROID: Reply(404, {"error": {"details": [{"errorCode": "UNREGISTERED"}]}}),
    IOS: Reply(410, {"reason": "Unregistered"}),
    WEB: Reply(410),
}
OUR_FAULT = [
    (ANDROID, Reply(403, {"error": {"details": [{"errorCode": "SENDER_ID_MISMATCH"}]}})),
    (ANDROID, Reply(404, {"error": {"status": "NOT_FOUND"}})),
    (IOS, Reply(403, {"reason": "InvalidProviderToken"})),
    (IOS, Reply(400, {"reason": "BadDeviceToken"})),
    (WEB, Reply(403)),
]
every_app = pytest.mark.parametrize("app", [ANDROID, IOS, WEB])


@pytest.fixture
def gateway(rig):
    return rig.own(Gateway(rig.folder / "gateway", rig.sandbox)).start()


@every_app
def test_only_a_dead_token_is_rejected(gateway, app):
    dead, alive = Device.new(app, gateway), Device.new(app, gateway)
    gateway.verdicts[dead.token] = [DEAD[app]]
    assert gateway.notify(dead, alive).json == {"rejected": [dead["pushkey"]]}
    assert len(alive.wake_ups(gateway)) == 1


@pytest.mark.parametrize("app, verdict", OUR_FAULT)
def test_a_fault_in_our_settings_rejects_no_token(gateway, app, verdict):
    device = Device.new(app, gateway)
    gateway.verdicts[device.token] = [verdict]
    assert gateway.notify(device).status == 502
    assert device.token not in gateway.log_file.read_text()


@every_app
def test_a_passing_fault_is_tried_three_times(gateway, app):
    lucky, unlucky = Device.new(app, gateway), Device.new(app, gateway)
    gateway.verdicts = {lucky.token: [Reply(503), Reply(429)], unlucky.token: [Reply(500)] * 9}
    with ThreadPoolExecutor() as pool:
        assert [response.status for response in pool.map(gateway.notify, [lucky, unlucky])] == [200, 502]
    assert [len(device.wake_ups(gateway)) for device in (lucky, unlucky)] == [3, 3]


def test_a_slow_provider_holds_up_no_other(gateway):
    released = threading.Event()
    gateway.google.answer = lambda _: released.wait(60) and None
    with ThreadPoolExecutor() as pool:
        stuck = pool.submit(gateway.notify, Device.new(ANDROID, gateway))
        eventually(lambda: gateway.google.requests, "Google is asked")
        assert (gateway.notify(Device.new(IOS, gateway)).status, stuck.done()) == (200, False)
        released.set()


def test_a_web_push_endpoint_must_be_on_the_list(rig, gateway):
    stranger, device = rig.own(Recorder()), Device.new(WEB, gateway)
    device["data"]["endpoint"] = f"{stranger.url}/x"
    assert (gateway.notify(device).json, stranger.requests) == ({"rejected": []}, [])


def test_with_a_client_ca_only_its_holders_get_in(rig, gateway):
    ours, other = (self_signed(rig.folder, name, "basicConstraints=CA:FALSE") for name in ("ours.test", "other.test"))
    gateway.restart(client_ca=ours[0])
    assert gateway.notify(identity=ours).status == 200
    for identity in (other, None):
        with pytest.raises((ssl.SSLError, ConnectionError)):
            gateway.notify(identity=identity)


def test_credentials_are_read_again_on_sighup_and_a_broken_file_changes_nothing(gateway):
    file, device = gateway.folder / "apns.toml", Device.new(IOS, gateway)
    for text, word in [(file.read_text() + "text = 'Hallo'\n", "again"), ("team-id = ", "apns.toml")]:
        earlier = len(gateway.log_file.read_text())
        file.write_text(text)
        gateway.send(signal.SIGHUP)
        eventually(lambda: word in gateway.log_file.read_text()[earlier:], "it has tried")  # noqa: B023
        assert gateway.notify(device).status == 200
        assert device.wake_ups(gateway)[-1].json["aps"]["alert"] == {"body": "Hallo"}
    assert gateway.stop(signal.SIGTERM) == 0
